"""What the faults that stand do to readings, to actuators and to the link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...config.schema.events import SimulationEvent
from ..rig.rig import Rig

_PROBE_LAG = 20.0  # seconds


@dataclass(eq=False)
class Fault:
    kind: str
    event: SimulationEvent
    index: int  # of its sensor or actuator
    began: float
    found: float | None = None  # the sensor's value when it was first read

    def reaches(self, device: str) -> bool:
        return self.event.device in (None, device)


class Faults:
    """Each list is empty nearly always, so that a sound plant pays for none of this."""

    def __init__(self, rig: Rig) -> None:
        self.sensor: list[Fault] = []
        self.actuator: list[Fault] = []
        self.link: list[Fault] = []
        self.plc: list[Fault] = []
        self.host: list[Fault] = []
        self._indices = {
            name: index
            for names in (rig.sensors, rig.actuators)
            for index, name in enumerate(names)
        }

    def begin(self, event: SimulationEvent, time: float) -> Fault:
        fault = Fault(event.fault or "", event, self._indices.get(event.signal or "", -1), time)
        getattr(self, event.strikes).append(fault)
        return fault

    def end(self, fault: Fault) -> None:
        getattr(self, fault.event.strikes).remove(fault)

    def detach(self, time: float, values: list[float]) -> None:
        """Change in place what the probes feel, before their noise is added."""
        for fault in self.sensor:
            if fault.kind == "sensor-detached":
                if fault.found is None:
                    fault.found = values[fault.index]
                ambient = fault.event.size or 0.0
                left = math.exp((fault.began - time) / (fault.event.lag or _PROBE_LAG))
                values[fault.index] = ambient + left * (fault.found - ambient)

    def spoil(self, time: float, values: list[float], statuses: list[str]) -> None:
        """Change a measurement in place."""
        for fault in self.sensor:
            index, event = fault.index, fault.event
            if fault.kind == "sensor-frozen":
                if fault.found is None:
                    fault.found = values[index]
                values[index] = fault.found
            elif fault.kind == "sensor-spike":
                values[index] += event.size or 0.0
            elif event.rate is not None:
                values[index] += event.rate * (time - fault.began)
        for fault in self.sensor:
            if fault.kind == "sensor-coarse" and (step := fault.event.size):
                values[fault.index] = step * round(values[fault.index] / step, 0)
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
            elif fault.kind == "actuator-stuck" or (
                fault.kind == "actuator-deadband"
                and abs(commanded[index] - old) <= (event.size or 0.0)
            ):
                positions[index] = old
        return positions

    def read_back(self, positions: Sequence[float]) -> list[float]:
        """Return where the actuators seem to stand."""
        found = list(positions)
        for fault in self.actuator:
            if fault.kind == "readback-biased":
                found[fault.index] += fault.event.size or 0.0
        return found

    def on_link(self, *kinds: str, device: str | None = None) -> bool:
        """Whether one of these faults stands: on this device, or else on any."""
        return any(f.kind in kinds and (device is None or f.reaches(device)) for f in self.link)

    def is_down(self, device: str | None) -> bool:
        return self.on_link("link-lost", "plc-restart", device=device)

    @property
    def link_is_down(self) -> bool:
        return self.is_down(None)

    def delay(self, device: str) -> float:
        """Seconds by which each reply is late."""
        return sum(fault.event.delay or 0.0 for fault in self.link if fault.reaches(device))
