"""Notices readings that no plant within the tolerances explains."""
