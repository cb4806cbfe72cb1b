"""What the faults that stand do to readings, to actuators and to the link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...config.schema.events import SimulationEvent
from ..rig.rig import Rig


@dataclass(eq=False)
class Fault:
    kind: str
    event: SimulationEvent
    index: int  # of its sensor or actuator
    frozen_at: float | None = None


class Faults:
    """Each list is empty nearly always, so that a sound plant pays for none of this."""

    def __init__(self, rig: Rig) -> None:
        self.sensor: list[Fault] = []
        self.actuator: list[Fault] = []
        self.link: list[Fault] = []
        self.host: list[Fault] = []
        self._indices = {
            name: index
            for names in (rig.sensors, rig.actuators)
            for index, name in enumerate(names)
        }

    def begin(self, event: SimulationEvent) -> Fault:
        fault = Fault(event.fault or "", event, self._indices.get(event.signal or "", -1))
        getattr(self, event.strikes).append(fault)
        return fault

    def end(self, fault: Fault) -> None:
        getattr(self, fault.event.strikes).remove(fault)

    def spoil(self, time: float, values: list[float], statuses: list[str]) -> None:
        """Change a measurement in place."""
        for fault in self.sensor:
            index, event = fault.index, fault.event
            if fault.kind == "sensor-frozen":
                if fault.frozen_at is None:
                    fault.frozen_at = values[index]
                values[index] = fault.frozen_at
            elif event.size is not None:
                values[index] += event.size
            elif event.rate is not None:
                values[index] += event.rate * (time - event.at)
        for fault in self.sensor:
            if fault.kind in ("sensor-bad", "sensor-nan"):
                values[fault.index] = math.nan
            if fault.kind == "sensor-bad":
                statuses[fault.index] = "bad status"

    def positions(
        self, commanded: Sequence[float], standing: Sequence[float], seconds: float
    ) -> list[float]:
        """Return where the actuators get to. A slow one has `seconds` to move in."""
        positions = list(commanded)
        for fault in self.actuator:
            index, event = fault.index, fault.event
            old, new = standing[index], positions[index]
            if event.rate is not None:
                travel = event.rate * seconds
                positions[index] = min(max(new, old - travel), old + travel)
            elif event.size is None or abs(commanded[index] - old) <= event.size:
                positions[index] = old
        return positions

    def on_link(self, *kinds: str) -> bool:
        return any(fault.kind in kinds for fault in self.link)

    @property
    def link_is_down(self) -> bool:
        return self.on_link("link-lost", "plc-restart")

    @property
    def delay(self) -> float:
        """Seconds by which each reply is late."""
        return sum(fault.event.delay or 0.0 for fault in self.link)
