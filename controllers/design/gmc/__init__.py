"""The design of `gmc` loops."""
