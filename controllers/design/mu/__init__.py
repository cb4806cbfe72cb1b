"""The design of `mu` and `hinf` loops."""
