"""Tables as people save them: logs and setpoint profiles."""

from ..moved import forwarded

__getattr__ = forwarded(__name__)
