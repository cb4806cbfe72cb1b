"""The true plant: a model in SimPy's time, with dead times, noise and timed events."""

import math
import random
from collections.abc import Generator, Mapping, Sequence
from itertools import count

import simpy

from ...config.schema.events import FAULTS, SimulationEvent
from ...plants.equations import Compiled
from ...plants.integrator import IntegrationError, Integrator
from ..links.core.contract import SimulationError
from ..rig.rig import Rig
from ..signals import GOOD, SAME_INSTANT, Event, Readings, picker, scan_time
from .faults import Fault, Faults

Process = Generator[simpy.Event, None, None]


def truth_names(rig: Rig) -> list[str]:
    """Return the names of `Readings.truth`: the plant's states, outputs and derived values."""
    return list(rig.true_model.equations.observable)


class SimulatedPlant:
    """A rig's `[simulation]`, seen through its sensors and actuators.

    SimPy orders what happens; between two happenings the equations are integrated.
    """

    def __init__(self, rig: Rig, seed: int = 0) -> None:
        rig.require_simulation()
        model, simulation = rig.true_model, rig.settings.simulation
        equations = model.equations
        self._model, self._period = model, rig.period
        self._environment = simpy.Environment()
        self.time = 0.0
        self.events: list[Event] = []  # what has happened to the plant so far

        self._inputs = [list(model.inputs).index(a.signal) for a in rig.actuators.values()]
        self._delays = [model.delay(a.signal) for a in rig.actuators.values()]
        self._last_arrivals = [0.0] * len(self._inputs)
        self.actuators = [  # where they stand
            simulation.initial.get(name, model.inputs[actuator.signal].start)
            for name, actuator in rig.actuators.items()
        ]
        self.commanded: Sequence[float] = self.actuators
        inputs = model.start_input
        for index, value in zip(self._inputs, self.actuators, strict=True):
            inputs[index] = value
        state = [simulation.initial.get(name, v.start) for name, v in model.states.items()]
        self._integrator = Integrator(equations.x, equations.u, equations.p, equations.rates)
        self._integrator.load(state, inputs, model.parameter_vector)
        self._observer = Compiled([equations.x, equations.p], equations.observable.values())
        self._observer(state, model.parameter_vector)

        self._sensors = list(rig.sensors)
        names = truth_names(rig)  # a computed sensor gets any value, which the scan replaces
        self._sensed = picker(
            [0 if s.formula else names.index(s.signal) for s in rig.sensors.values()]
        )
        # A stream for each sensor, so that adding one leaves the others' noise as it was.
        self._noise = [
            (self._sensors.index(name), random.Random(f"{seed}:{name}").gauss, deviation)
            for name, deviation in simulation.noise.items()
        ]
        self.faults = Faults(rig)
        for event in simulation.events:
            if event.parameters or event.fault:
                self._environment.process(self._recur(event))
        if simulation.process_noise:
            self._environment.process(self._disturb(simulation.process_noise, rig.period, seed))
        self._due = self._environment.peek()  # kept, since asking an empty queue is slow

    def advance(self, time: float) -> None:
        """Move on to `time`, through all that is due by then. Raises SimulationError."""
        while self._due <= time + SAME_INSTANT:
            self._integrate(min(self._due, time))
            self._environment.step()
            self._due = self._environment.peek()
        self._integrate(time)

    def measure(self) -> Readings:
        """Sample the sensors. Each call draws new noise."""
        observer = self._observer
        observer.arguments[0][:] = self._integrator.state
        observer.evaluate()
        truth = observer.result.tolist()
        values, faults = self._sensed(truth), self.faults
        if faults.sensor:
            faults.detach(self.time, values)
        for index, gauss, deviation in self._noise:
            values[index] += gauss(0.0, deviation)
        statuses = [GOOD] * len(values)
        if faults.sensor:
            faults.spoil(self.time, values, statuses)
        readbacks = faults.read_back(self.actuators) if faults.actuator else self.actuators
        return Readings(values, statuses, readbacks, truth)

    def actuate(self, values: Sequence[float]) -> None:
        """Set every actuator now. The process feels each after its dead time."""
        self.commanded = values
        if self.faults.actuator:
            values = self.faults.positions(values, self.actuators, 0.0)
        self._move(values)

    def tell(self, source: str, message: str) -> None:
        self.events.append(Event(self.time, "simulation", source, message))

    def _move(self, values: Sequence[float]) -> None:
        for actuator, value in enumerate(values):
            if value == self.actuators[actuator]:
                continue
            arrival, last = self.time + self._delays[actuator], self._last_arrivals[actuator]
            if last <= arrival == self.time:
                self._integrator.inputs[self._inputs[actuator]] = value
            else:
                # When a delay shrinks, what is already on its way still arrives first.
                arrival = max(arrival, last)
                self._last_arrivals[actuator] = arrival + SAME_INSTANT / 1000
                wait = max(arrival - self._environment.now, 0.0)
                self._environment.timeout(wait, (actuator, value)).callbacks.append(self._arrive)
                self._due = self._environment.peek()
        self.actuators = list(values)

    def _arrive(self, change: simpy.Event) -> None:
        actuator, value = change.value  # type: ignore[misc]
        self._integrator.inputs[self._inputs[actuator]] = value

    def _integrate(self, time: float) -> None:
        if time > self.time:
            try:
                self._integrator.advance(time - self.time)
            except IntegrationError as error:
                raise SimulationError(f"the simulation ends at {self.time:g} s: {error}") from None
            self.time = time

    def _recur(self, event: SimulationEvent) -> Process:
        for start in event.starts():
            yield self._environment.timeout(max(start - self._environment.now, 0.0))
            yield from self._happen(event, start)

    def _happen(self, event: SimulationEvent, start: float) -> Process:
        if event.parameters:
            model = self._model = self._model.changed(event.parameters)
            self._integrator.load([], [], model.parameter_vector)
            self._observer(self._integrator.state, model.parameter_vector)
            self._delays = [model.delay(list(model.inputs)[index]) for index in self._inputs]
            changes = ", ".join(f"{name} = {model.values[name]:g}" for name in event.parameters)
            self.tell("plant", f"now {changes}")
        if event.fault:
            yield from self._suffer(event, start)

    def _suffer(self, event: SimulationEvent, start: float) -> Process:
        fault, source = (
            self.faults.begin(event, start),
            event.signal or event.device or event.strikes,
        )
        self.tell(source, f"{fault.kind} begins")
        self._strike(fault)
        lasts = event.lasts or (self._period if FAULTS[fault.kind].brief else math.inf)
        while fault.kind == "actuator-slow" and lasts > self._period:
            yield self._environment.timeout(self._period)
            lasts -= self._period
            self._move(self.faults.positions(self.commanded, self.actuators, self._period))
        if lasts < math.inf:
            yield self._environment.timeout(lasts)
            self.faults.end(fault)
            self._mend(fault)
            self.actuate(self.commanded)
            self.tell(source, f"{fault.kind} ends")

    def _strike(self, fault: Fault) -> None:
        """React to a fault's beginning. Only a PLC has anything to do."""

    def _mend(self, fault: Fault) -> None:
        """React to its end."""

    def _disturb(self, deviations: Mapping[str, float], period: float, seed: int) -> Process:
        """Nudge the states once a scan period, on the plant's own clock, whoever reads it."""
        states, state = self._model.states, self._integrator.state
        nudges = [
            (
                list(states).index(name),
                random.Random(f"{seed}:true.{name}").gauss,
                deviation * math.sqrt(period),
                states[name].at_least,
            )
            for name, deviation in deviations.items()
        ]
        for tick in count(1):
            yield self._environment.timeout(scan_time(tick, period) - self._environment.now)
            for index, gauss, deviation, floor in nudges:
                state[index] = max(state[index] + gauss(0.0, deviation), floor)
