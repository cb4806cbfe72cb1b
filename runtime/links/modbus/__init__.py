"""Modbus, over TCP or a serial line."""

from ....config.moved import forwarded

__getattr__ = forwarded(__name__)
