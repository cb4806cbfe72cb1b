"""What the runner asks of a connection to a plant."""

from collections.abc import Sequence
from typing import Protocol

from ...signals import Readings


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
        """Read every sensor and read-back. Raises LinkError, in bounded time.

        At first and after a failure, what the outputs are set to stands in for the read-backs.
        """

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> None:
        """Write outputs and alarm once, then any heartbeat. Raises LinkError unless confirmed.

        For the `closing` write of a run, a link may take a few seconds to reconnect.
        """

    async def close(self) -> None:
        """Disconnect. Never raises, even if `open` failed."""
