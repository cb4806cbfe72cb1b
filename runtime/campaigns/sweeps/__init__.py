"""Runs of one rig across its tolerances."""

from ....config.moved import forwarded

__getattr__ = forwarded(__name__)
