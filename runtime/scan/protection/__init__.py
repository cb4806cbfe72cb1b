"""The watches, one a file."""
