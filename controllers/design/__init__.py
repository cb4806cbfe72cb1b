"""Offline design. No control law imports this package."""
