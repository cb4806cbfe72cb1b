"""The virtual PLC."""

from ....config.moved import forwarded

__getattr__ = forwarded(__name__)
