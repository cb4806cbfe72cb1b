"""The design of `smith` loops."""
