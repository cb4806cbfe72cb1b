"""The true plant behind a PLC's watchdog: the same for `sim` and for the virtual PLC."""

import math
from collections.abc import Sequence

from ..rig.rig import Rig
from .faults import Fault
from .plant import SimulatedPlant


class GuardedPlant(SimulatedPlant):
    """The first change of the heartbeat arms the watchdog.

    Whenever the heartbeat has stood still for `watchdog` seconds, and after a restart, the safe
    values are held until it changes.
    """

    def __init__(self, rig: Rig, seed: int = 0, watchdog: float | None = None) -> None:
        super().__init__(rig, seed)
        self.heartbeat = 0.0
        self.beat_at = math.inf  # when the heartbeat last changed
        self.arrivals: dict[int, float] | None = None  # if set, gets each value that is written
        self.withholds_reply = False  # to the latest write; whoever would send it clears this
        self._watchdog = watchdog or rig.watchdog
        self._settings = list(rig.actuators.values())
        self._expires_at = math.inf
        self._expired = False

    @property
    def _safe(self) -> list[float]:
        return [a.safe_from(now) for a, now in zip(self._settings, self.commanded, strict=True)]

    def catch_up(self, time: float) -> None:
        """Move on to `time`, and let the watchdog run out on the way. Raises SimulationError."""
        if time >= self._expires_at:
            self.advance(self._expires_at)
            if time >= self._expires_at:  # unless a restart came first
                self.actuate(self._safe)
                self._expired, self._expires_at = True, math.inf
                self.tell("watchdog", "the heartbeat has stopped; the PLC holds the safe values")
        self.advance(time)

    def receive(self, values: Sequence[float], only: int | None = None) -> None:
        """Take a write of all the actuators, of which `only` one may be new."""
        if self.faults.link:
            self.withholds_reply = self.faults.on_link("write-dropped", "write-unconfirmed")
            if self.faults.on_link("write-dropped"):
                return
        if self.arrivals is not None:
            self.arrivals.update(enumerate(values) if only is None else [(only, values[only])])
        if not self._expired:
            self.actuate(values)

    def beat(self, heartbeat: float) -> bool:
        """Take a write of the heartbeat, and return whether it has changed."""
        if heartbeat == self.heartbeat:
            return False
        self.heartbeat, self.beat_at = heartbeat, self.time
        self._expires_at = self.time + self._watchdog
        if self._expired:
            self._expired = False
            self.tell("watchdog", "the heartbeat is back; the PLC takes outputs again")
        return True

    def _strike(self, fault: Fault) -> None:
        if fault.kind == "plc-restart":
            self.actuate(self._safe)
            self.heartbeat, self._expired, self._expires_at = 0.0, True, math.inf
