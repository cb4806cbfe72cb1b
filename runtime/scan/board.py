"""What the watches, the recipe and the loops of one scan share."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from ...controllers.estimators import ESTIMATORS, OnlineModel
from ..rig.rig import Rig
from ..signals import GOOD, Event, Readings
from .actuators import Actuators
from .alarms import Alarms
from .devices import Devices
from .formulas import Formulas
from .limiting.tracking import Tracking
from .recipe.setpoints import Setpoints

_LEAP = 0.1  # of a reading's size, in one scan


class Board:
    """The latest readings, setpoints, outputs and estimates, and what has been found in them."""

    read: Readings  # as the link gave them

    def __init__(
        self,
        rig: Rig,
        resolutions: Sequence[float] = (),
        watchdog: float | None = None,
        shadow: bool = False,
    ) -> None:
        self.rig, self.watchdog, self.shadow = rig, watchdog or rig.watchdog, shadow
        self.time = self.now = 0.0  # when the scan was due, and the clock after its read
        self.elapsed = 0.0  # since the scan before
        self.events: list[Event] = []  # of this scan
        self.alarms = Alarms(self.tell)
        self.trip: Event | None = None  # the first cause, latched
        self.cause: tuple[str, str] | None = None  # source and message of one that stands now
        self.write_failure = ""  # of the last write, to any device
        self.expiry = math.inf  # when the first of the devices' watchdogs runs out
        self.actuators = Actuators(list(rig.actuators.values()), rig.period, resolutions)
        self.devices = Devices(rig, self.actuators, self.watchdog, shadow, self.tell)
        self.setpoints = Setpoints(rig, self.tell)
        self.readings: list[float] = []
        self.qualities: list[str] = []
        self.disarmed: set[int] = set()  # sensors whose limits do not count just now
        self.step_time = 0.0  # of the procedure's step
        self.complete = False  # the procedure has ended, and so does the run
        self.assumed: Sequence[float] | None = None  # outputs behind a resumed run's estimates
        self.estimator: OnlineModel | None = None
        self.estimator_failure = ""
        self.crash = ""  # a controller has raised, so its state is unknown and the run must end
        self.state: Sequence[float] = rig.model.start_state  # the estimate, if there is one
        self.parameters = rig.model.parameter_vector  # all the numeric ones, as estimated
        self.estimates: Sequence[float] = ()  # in the order of `rig.estimates`
        self.disturbed_by: set[str] = set()  # who else is acting on the plant, unknown to the model
        self.resumed: Mapping[str, Any] = {}  # the progress that the run goes on from
        self.memories: dict[str, Callable[[], Any]] = {}  # what each watch adds to the progress
        if rig.estimator:
            signals = {name: sensor.signal for name, sensor in rig.sensors.items()}
            estimator = ESTIMATORS[rig.estimator.type]
            self.estimator = estimator(rig.estimator, rig.model, signals, rig.period)
            self.state, self.parameters = self.estimator.state, self.estimator.parameters
        self.tracking = Tracking(rig.guard, self) if rig.guard else None
        self._trip_limits = [
            (index, sensor.trip_below, sensor.trip_above)
            for index, sensor in enumerate(rig.sensors.values())
            if math.isfinite(sensor.trip_below) or math.isfinite(sensor.trip_above)
        ]
        self._believed: dict[int, float] = {}  # the readings that the estimator last took
        self._leaps: dict[int, tuple[float, float]] = {}  # from which reading, and when
        self._idle_inputs = rig.model.start_input
        self._inputs = [list(rig.model.inputs).index(a.signal) for a in rig.actuators.values()]

    @cached_property
    def formulas(self) -> Formulas:
        """Made on first use, which is after any `restore`."""
        return Formulas(self)

    def recalled(self, memory: str, otherwise: Any) -> Any:
        """Return what the run before this one kept under a name in `memories`."""
        return self.resumed.get("watches", {}).get(memory, otherwise)

    def tell(self, kind: str, source: str, message: str) -> Event:
        self.events.append(Event(self.time, kind, source, message))
        return self.events[-1]

    def model_inputs(self, actuators: Sequence[float]) -> list[float]:
        """Return all the model's inputs. One without an actuator stays where the model starts."""
        inputs = self._idle_inputs[:]
        for actuator, input in enumerate(self._inputs):
            inputs[input] = actuators[actuator]
        return inputs

    def elapse(self, applied: Sequence[float]) -> None:
        """Move the estimates one scan period on."""
        if self.tracking:
            self.tracking.advance(applied)
        if self.estimator and not self.estimator_failure:
            try:
                self.estimator.advance(self.model_inputs(applied))
            except ArithmeticError as error:
                self.estimator_failure = str(error)

    def observe(self, readings: Sequence[float], qualities: list[str]) -> None:
        self.readings, self.qualities = list(readings), qualities
        if self.estimator:
            good = {i: readings[i] for i, quality in enumerate(qualities) if quality == GOOD}
            for sensor, low, high in self._trip_limits:
                if sensor in good and not low <= good[sensor] <= high and self._is_spike(sensor):
                    del good[sensor]
            self._believed.update(good)
            try:
                self.estimator.correct(good)
            except ArithmeticError as error:
                self.estimator_failure = str(error)
            self.estimates = self.estimator.estimates()
        if self.tracking:
            self.tracking.correct()

    def _is_spike(self, sensor: int) -> bool:
        """A leap past a trip limit counts once it has lasted. One scan of it can ruin a model."""
        value, before = self.readings[sensor], self._believed.get(sensor, self.readings[sensor])
        if self._leaps.get(sensor, (math.nan,))[0] != before:
            self._leaps[sensor] = before, self.time
        brief = self.time - self._leaps[sensor][1] <= self.rig.settings.safety.hold_for
        return brief and abs(value - before) > _LEAP * max(abs(value), abs(before))

    def progress(self) -> dict[str, Any]:
        """Return how far the batch has come, as plain data that a run file can hold."""
        estimates = self.estimator.progress() if self.estimator else None
        memories = {name: recall() for name, recall in self.memories.items()}
        watches = {**self.resumed.get("watches", {}), **memories}
        return {**self.setpoints.progress(), "estimates": estimates, "watches": watches}

    def restore(self, progress: Mapping[str, Any]) -> None:
        """Put a fresh board where another's `progress` found it."""
        self.resumed = progress
        self.setpoints.restore(progress)
        for index, actuator in enumerate(self.rig.actuators.values()):
            if actuator.safe == "hold" and progress.get("assumed"):
                self.actuators.safe[index] = progress["assumed"][index]
        if self.estimator:
            self.estimator.restore(progress["estimates"])
            self.assumed = progress.get("assumed")
        if self.tracking:
            self.tracking.restore()
