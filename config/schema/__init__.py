"""The tables and keys of a rig file."""

from ..moved import forwarded

__getattr__ = forwarded(__name__)
