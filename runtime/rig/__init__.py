"""A loaded rig: its plan, its checks, and the user's own parts."""

from ...config.moved import forwarded

__getattr__ = forwarded(__name__)
