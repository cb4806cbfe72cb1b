"""What the runner asks of a connection to a plant."""

from collections.abc import Sequence
from typing import Protocol

from ..signals import Readings


class LinkError(Exception):
    """A request failed. The next may work: a link reconnects by itself."""


class UnreachableError(Exception):
    """The PLC could not be reached at the start. Nothing was written."""


class SimulationError(Exception):
    """The simulated plant cannot go on, so the run ends."""


class Link(Protocol):
    # One register step of each actuator, known once open; empty where all are floats.
    resolutions: Sequence[float]

    async def open(self) -> None:
        """Connect, writing nothing. Raises UnreachableError, or InputError for the wrong PLC."""

    async def read(self) -> Readings:
        """Read every sensor and read-back. Raises LinkError, in bounded time."""

    async def write(self, outputs: Sequence[float], heartbeat: int | None, alarm: bool) -> None:
        """Write outputs and alarm once, then any heartbeat. Raises LinkError unless confirmed.

        A scan withholds the heartbeat only after a failed read. Any other write without one is
        the closing write, for which a link may take a few seconds to reconnect.
        """

    async def close(self) -> None:
        """Disconnect. Never raises, even if `open` failed."""
