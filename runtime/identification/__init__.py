"""From a recorded test to a model and a rig."""

from ...config.moved import forwarded

__getattr__ = forwarded(__name__)
