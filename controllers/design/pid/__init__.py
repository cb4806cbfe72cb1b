"""The design of `pid` loops."""
