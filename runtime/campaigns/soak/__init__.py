"""Long runs under drawn faults, with a checker."""

from ....config.moved import forwarded

__getattr__ = forwarded(__name__)
