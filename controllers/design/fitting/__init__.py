"""Fits simple models to a recorded test."""
