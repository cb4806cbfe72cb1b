"""The design of `io-linearizing` loops."""
