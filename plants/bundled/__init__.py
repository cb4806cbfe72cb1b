"""The models that ship with the package, one a file."""
