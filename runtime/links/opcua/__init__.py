"""OPC UA."""

from ....config.moved import forwarded

__getattr__ = forwarded(__name__)
