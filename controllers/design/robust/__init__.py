"""Uncertainty models, bounds on μ, and D-K iteration."""
