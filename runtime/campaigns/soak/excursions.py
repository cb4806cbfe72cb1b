"""Judges the plant: how far each true value passed a trip limit, and whether it had to."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from ....config.schema.events import FAULTS
from ...rig.rig import Rig
from ...signals import Readings, Sample
from ...simulation.plant import SimulatedPlant
from .hindsight import Moment, beyond, if_tripped
from .planning.draws import FLAWS, PARAMETER_CHANGE, Drawn
from .planning.plan import Plan
from .planning.traits import TrueValue, span, true_values

_MEMORY = 0.05  # of an episode: the time constant with which a fault's harm is forgotten
_BLIND = 0.1  # the harm of an outage, which holds the outputs but misleads nobody
_LEAST_HARM = 0.005


@dataclass(frozen=True)
class Excursion:
    seed: int  # of its case
    sensor: str
    time: float  # of its peak, in seconds into the case
    size: float  # how far the true value passed the trip limit
    fault: str = ""  # the one that is blamed, if any was at work
    signal: str = ""  # which it struck
    fault_time: float | None = None  # of its first scan
    size_if_tripped: float | None = None  # in that scan, and never reset
    avoidable: bool = False  # by that trip


@dataclass(eq=False)
class _Suspect:
    fault: Drawn
    first_scan: Moment
    harm: float = 0.0  # a fading mean of how far it falsified a reading or a position
    harmed_at: float = 0.0


@dataclass
class _Gauge:
    name: str
    true_value: TrueValue
    inside: tuple[float, float] = (math.inf, -math.inf)  # where there is nothing to note
    passing: bool = False
    blamed: _Suspect | None = None
    peaks: dict[object, tuple[float, float, _Suspect | None]] = field(default_factory=dict)


class ExcursionLog:
    """Follows one run, and widens `reached`: by sensor, the lowest and the highest true value.

    The blame for passing a limit goes to the fault that has lately falsified the most.
    """

    def __init__(
        self, rig: Rig, plan: Plan, episode: float, reached: dict[str, list[float]]
    ) -> None:
        self._rig, self._plan, self._episode, self._reached = rig, plan, episode, reached
        self._gauges = {name: _Gauge(name, value) for name, value in true_values(rig).items()}
        self._coming = deque(f for f in plan.faults if f.kind not in (*FLAWS, PARAMETER_CHANGE))
        self._suspects: list[_Suspect] = []
        self._busy_from = 0.0  # a fault stands, or begins
        self._truth: Sequence[float] = ()
        dead_time = max(map(rig.true_model.delay, rig.true_model.inputs), default=0.0)
        self._positions: deque[Sequence[float]] = deque(
            maxlen=2 + round(2 * dead_time / rig.period)
        )

    def scan(self, plant: SimulatedPlant, readings: Readings, sample: Sample) -> None:
        truth = self._truth = readings.truth or self._truth
        if sample.time >= self._busy_from and truth:
            self._weigh(plant, readings, sample.time)
        self._positions.append(plant.actuators)
        for gauge in self._gauges.values() if truth else ():
            if not gauge.inside[0] <= (value := gauge.true_value(truth)) <= gauge.inside[1]:
                self._note(gauge, value, sample)

    def excursions(self, seed: int, start: float, length: float) -> list[Excursion]:
        """Return the worst for each sensor and fault. The run began `start` into its case."""
        found = []
        for name, gauge in self._gauges.items():
            for size, time, suspect in gauge.peaks.values():
                excursion = Excursion(seed, name, start + time, size)
                if suspect:
                    fault, moment = suspect.fault, suspect.first_scan
                    end = min((time // self._episode + 1) * self._episode, length)
                    left = if_tripped(self._rig, self._plan.events, moment, end, name)
                    blame = fault.kind, fault.signal, start + moment.time, left, not left
                    excursion = Excursion(seed, name, start + time, size, *blame)
                found.append(excursion)
        return sorted(found, key=lambda excursion: excursion.time)

    def _weigh(self, plant: SimulatedPlant, readings: Readings, time: float) -> None:
        coming = self._coming
        while coming and coming[0].start <= time:
            moment = Moment(time, self._truth, list(self._positions) or [plant.actuators])
            self._suspects = [s for s in self._suspects if time - s.fault.end < self._episode]
            self._suspects.append(_Suspect(coming.popleft(), moment))
        self._busy_from = coming[0].start if coming else math.inf
        for suspect in self._suspects:
            if time < suspect.fault.end:
                self._busy_from = time
                share = self._rig.period / (_MEMORY * self._episode)
                falsified = min(self._falsified(suspect.fault, plant, readings), 1.0)
                suspect.harm = self._harm(suspect, time) + share * falsified
                suspect.harmed_at = time

    def _falsified(self, fault: Drawn, plant: SimulatedPlant, readings: Readings) -> float:
        """Return a share of a sensor's span, or of an actuator's range."""
        rig, name, event = self._rig, fault.signal, fault.events[0]
        if FAULTS[fault.kind].strikes not in ("sensor", "actuator"):
            return _BLIND
        if FAULTS[fault.kind].strikes == "actuator":
            index, (low, high) = list(rig.actuators).index(name), rig.actuators[name].range
            error, whole = plant.actuators[index] - plant.commanded[index], high - low
        else:
            reading = readings.values[list(rig.sensors).index(name)]
            error, whole = reading - self._gauges[name].true_value(self._truth), span(rig, name)
        # Of two faults on one signal, neither is charged with more than it can do.
        most = math.inf
        if fault.kind in ("actuator-deadband", "sensor-spike"):
            most = abs(event["size"])
        elif fault.kind == "sensor-drift":
            most = abs(event["rate"]) * (plant.time - fault.start)
        return min(abs(error), most) / whole if math.isfinite(error) else 0.0

    def _harm(self, suspect: _Suspect, time: float) -> float:
        return suspect.harm * math.exp((suspect.harmed_at - time) / (_MEMORY * self._episode))

    def _note(self, gauge: _Gauge, value: float, sample: Sample) -> None:
        if not math.isfinite(value):
            return
        sensor, time = self._rig.sensors[gauge.name], sample.time
        low, high = self._reached.get(gauge.name, (value, value))
        low, high = self._reached[gauge.name] = [min(low, value), max(high, value)]
        if size := 0.0 if sensor.armed_if else beyond(sensor, value):
            if not gauge.passing:
                harmful = [s for s in self._suspects if self._harm(s, time) > _LEAST_HARM]
                setpoint = sample.setpoints[list(self._rig.sensors).index(gauge.name)]
                if math.isfinite(setpoint) and beyond(sensor, setpoint):
                    harmful = []  # the operator has sent it there
                gauge.blamed = max(harmful, key=lambda s: self._harm(s, time), default=None)
            key = gauge.blamed or time // self._episode
            if key not in gauge.peaks or size > gauge.peaks[key][0]:
                gauge.peaks[key] = size, time, gauge.blamed
        gauge.passing = bool(size)
        calm = max(low, sensor.trip_below), min(high, sensor.trip_above)
        gauge.inside = (math.inf, -math.inf) if size else calm
