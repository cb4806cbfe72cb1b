"""Run files: writing, reading, export and report."""
