"""Keeps a limit by prediction, for every plant within the tolerances."""
