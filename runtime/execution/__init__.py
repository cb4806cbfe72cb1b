"""Runs a scan on a clock and a link, and records it."""

from ...config.moved import forwarded

__getattr__ = forwarded(__name__)
