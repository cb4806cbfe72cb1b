"""The scan and all that surrounds it."""
