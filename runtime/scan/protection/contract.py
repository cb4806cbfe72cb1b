"""What every watch is to the scan."""

from typing import Literal, NamedTuple, Protocol


class Finding(NamedTuple):
    """A trip is found anew in each scan that its cause stands. An alarm stands until cleared."""

    kind: Literal["trip", "alarm", "alarm-cleared"]
    source: str
    message: str


class Watch(Protocol):
    def look(self) -> list[Finding] | None:
        """Look at the board, once in each scan, after its readings and before its commands."""
