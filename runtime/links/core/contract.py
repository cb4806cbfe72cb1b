"""What the runner asks of a connection to a plant."""

from collections.abc import Sequence
from typing import Protocol

from ...rig.rig import Rig
from ...signals import Delivery, DeviceState, Readings


class LinkError(Exception):
    """A request failed. The next may work: a link reconnects by itself.

    `readings` or `delivery` holds what did work, where the link knows of any.
    """

    def __init__(
        self, *why: object, readings: Readings | None = None, delivery: Delivery | None = None
    ) -> None:
        super().__init__(*why)
        self.readings, self.delivery = readings, delivery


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
        """Read every sensor and read-back, in bounded time. Raises LinkError if all devices fail.

        At first and after a failure, what the outputs are set to stands in for the read-backs.
        """

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> Delivery | None:
        """Write outputs, alarm and claim once, then any heartbeat of each device that took them.

        Return None if all was taken as sent. Raises LinkError if any device has failed. For the
        `closing` write of a run, a link may take a few seconds to reconnect.
        """

    def drop_claim(self, device: int) -> None:
        """Let the next write put this device's `claim` at 0."""

    async def hand_back(self) -> None:
        """After a clean end, drop each `claim` and send each `on_stop`. Raises LinkError."""

    async def close(self) -> None:
        """Disconnect. Never raises, even if `open` failed."""


def checked_read(readings: Readings, states: Sequence[DeviceState], rig: Rig) -> Readings:
    """Add each device's state to the readings. Raises LinkError if all have failed."""
    first = states[0]
    if states[1:] or first.remote is not None or first.expired or first.stale:
        readings.devices = states
    if not states[1:]:
        readings.trip, readings.plc_heartbeat = first.trip, first.plc_heartbeat
    if first.failure and all(state.failure for state in states):
        readings.failure = in_one_line([state.failure for state in states], rig)
        raise LinkError(readings.failure, readings=readings)
    return readings


def checked_write(delivery: Delivery, rig: Rig) -> Delivery:
    """Raises LinkError if any device has failed."""
    if any(delivery.failures):
        raise LinkError(in_one_line(delivery.failures, rig), delivery=delivery)
    return delivery


def in_one_line(failures: Sequence[str], rig: Rig) -> str:
    if not rig.settings.devices:
        return failures[0]
    return "; ".join(
        f"{name}: {why}" for name, why in zip(rig.settings.devices, failures, strict=True) if why
    )


def salvaged(error: LinkError, rig: Rig) -> Readings:
    """Return what is known after a read that failed."""
    return error.readings or Readings.lost(str(error), len(rig.sensors), len(rig.actuators))
