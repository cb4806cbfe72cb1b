"""Stored designs, and what they were made from."""

from ...config.moved import forwarded

__getattr__ = forwarded(__name__)
