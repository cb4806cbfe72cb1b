"""Tools for linear systems, which every designer may use."""
