"""Reactor models: equations and parameters, with no I/O and no clock."""
