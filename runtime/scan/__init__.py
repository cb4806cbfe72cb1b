"""The deterministic step: board, loops, limits and commands."""

from ...config.moved import forwarded

__getattr__ = forwarded(__name__)
