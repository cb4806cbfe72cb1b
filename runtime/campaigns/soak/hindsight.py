"""What the plant would have done if it had been tripped at an earlier scan."""

import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ....config.schema.events import FAULTS, SimulationEvent
from ....config.schema.rig import SensorSettings
from ...links.core.contract import SimulationError
from ...rig.rig import Rig
from ...simulation.plant import SimulatedPlant, truth_names
from .planning.draws import Table
from .planning.traits import true_values


@dataclass(frozen=True)
class Moment:
    """Enough of a run to go on from one of its scans."""

    time: float
    truth: Sequence[float]
    positions: Sequence[Sequence[float]]  # of the actuators, in the scans that lead up to it


def beyond(sensor: SensorSettings, value: float) -> float:
    """Return how far a value lies past a trip limit, or 0."""
    return max(value - sensor.trip_above, sensor.trip_below - value, 0.0)


def if_tripped(rig: Rig, events: Sequence[Table], moment: Moment, end: float, sensor: str) -> float:
    """Return how far the sensor's true value would have passed a trip limit by `end`.

    The run's faults go on: a stuck actuator stays stuck, and a lost link leaves the safe values
    to the watchdog.
    """
    period, true_value = rig.period, true_values(rig)[sensor]
    time = tripped_at = len(moment.positions) * period
    origin = moment.time - tripped_at
    changes = {
        "initial": dict(zip(rig.actuators, moment.positions[0], strict=True)),
        "events": list(_shifted(events, origin, end)),
    }
    simulation = rig.settings.simulation.model_copy(update=changes)
    plant = _Resumed(
        replace(rig, settings=rig.settings.model_copy(update={"simulation": simulation}))
    )
    worst, is_safe = 0.0, False
    try:
        plant.resume(moment, period, truth_names(rig))
        while time <= end - origin:
            plant.advance(time)
            worst = max(worst, beyond(rig.sensors[sensor], true_value(plant.measure().truth)))
            cut_off = plant.faults.link_is_down or plant.faults.on_link("write-dropped")
            if not (is_safe or plant.faults.plc) and (
                not cut_off or time - tripped_at >= rig.watchdog
            ):
                plant.actuate(
                    [
                        a.safe_from(x)
                        for a, x in zip(rig.actuators.values(), plant.commanded, strict=True)
                    ]
                )
                is_safe = True
            time += period
    except SimulationError:  # it has run away beyond what the model can follow
        return max(worst, math.ulp(0.0))
    return worst


def _shifted(events: Sequence[Table], origin: float, end: float) -> Iterator[SimulationEvent]:
    """Yield what still bears on a tripped plant, with times that count from `origin`."""
    for event in map(SimulationEvent.parse, sorted(events, key=lambda event: event["at"])):
        if event.fault and FAULTS[event.fault].strikes in ("sensor", "host"):
            continue
        for start in event.starts():
            left = start + event.lasts - max(start, origin) if event.lasts else None
            if start < end and (left is None or left > 0):
                once = {"at": max(start - origin, 0.0), "lasts": left, "every": None}
                yield event.model_copy(update=once)


class _Resumed(SimulatedPlant):
    def resume(self, moment: Moment, period: float, names: Sequence[str]) -> None:
        """Fill the dead times with the moves that were on their way, and take on the state."""
        state = array("d", [moment.truth[names.index(name)] for name in self._model.states])
        for scan, positions in enumerate(moment.positions, 1):
            self._integrator.state[:] = state
            self.commanded = positions
            self._move(positions)
            self.advance(scan * period)
        self._integrator.state[:] = state
