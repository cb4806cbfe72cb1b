"""`sim`, `hil` and `run`: the ladder from a model to the plant."""

from ...config.moved import forwarded

__getattr__ = forwarded(__name__)
