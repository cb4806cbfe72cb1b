"""Draws what a soak test does to a run: faults, setpoints and commands, in episodes.

An episode is a burst of trouble, and then calm for control to recover in.
"""

import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ....rig.rig import Rig
from ....signals import Command
from .draws import FLAWS, PARAMETER_CHANGE, Drawn, FaultDrawer, Table
from .traits import controlled, is_batch, span

JUDGED_SHARE = 0.1  # of an episode: its end, by which control must have recovered
_PUSHED_SHARE = 0.25  # of the episodes: those that hold a setpoint far out, to saturate the loop
_BURST_SHARE, _BATCH_BURST_SHARE, _SHORT_BURST_SHARE = 0.3, 0.6, 0.85
_PROCEDURE_BURST_SHARE = 0.45  # its episode is twice as long as it takes
_INTERRUPTED_SHARE, _SKIPPED_SHARE = 0.6, 0.08  # of a procedure's steps, and of those
_BUMPED_SHARE = 0.3  # of the doses that a balance counts
_OVERLAPPING_SHARE = 1 / 3  # of the faults: those that are placed inside another
_MEDDLING_SHARE = 0.5  # of the operator's actions: those that are placed inside a fault


@dataclass(frozen=True)
class Watch:
    """A stretch of time over which "recovery" or "windup" is judged."""

    kind: str
    start: float
    end: float
    calm_from: float  # a trip from then on excuses the loop


@dataclass
class Plan:
    faults: list[Drawn] = field(default_factory=list)  # in the order of their starts
    script: list[tuple[float, Command]] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)
    # By a step's name: commands, with their times after it has begun.
    by_step: dict[str, list[tuple[float, Command]]] = field(default_factory=dict)

    @property
    def events(self) -> list[Table]:
        """For [simulation]."""
        return [event for fault in self.faults for event in fault.events]

    def patterns(self) -> Iterator[tuple[float, str]]:
        """Yield when each untidy situation begins, and its name."""
        failures = [fault for fault in self.faults if _is_a_failure(fault)]
        busy_until = -math.inf
        for fault in failures:
            if fault.flickers:
                yield fault.start, "flicker"
            if fault.start < busy_until:
                yield fault.start, "two faults at once"
            busy_until = max(busy_until, fault.end)
        for time, _ in self.script:
            if any(fault.start <= time < fault.end for fault in failures):
                yield time, "command during a fault"


def setpoint_command(rig: Rig, sensor: str, value: float) -> Command:
    low, high = rig.sensors[sensor].setpoint_range
    return Command("setpoint", sensor, min(max(value, low), high))


def draw_plan(
    rig: Rig,
    seed: int,
    duration: float,
    episode: float,
    faults: int,
    steps: Mapping[str, float] | None = None,
) -> Plan:
    """Fill a run with episodes of `faults` faults each. A part of one is not judged.

    `steps` holds the seconds that each step of a procedure takes without faults.
    """
    drawer = _Drawer(rig, seed)
    begins = 0.0
    for name, seconds in (steps or {}).items():
        drawer.interrupt(name, seconds)
        drawer.bump(name, begins, begins + seconds, duration)
        begins += seconds
    for index in range(math.ceil(duration / episode - 1e-9)):
        start = index * episode
        if start + episode <= duration * (1 + 1e-9):
            drawer.episode(start, episode, faults)
        else:
            drawer.burst(start, start + _SHORT_BURST_SHARE * (duration - start), duration, faults)
    drawer.plan.faults.sort(key=lambda fault: fault.start)
    return drawer.plan


def _is_a_failure(fault: Drawn) -> bool:
    return fault.kind not in (*FLAWS, PARAMETER_CHANGE)


class _Drawer:
    def __init__(self, rig: Rig, seed: int) -> None:
        self.plan = Plan()
        self._rig = rig
        self._random = random.Random(f"{seed}:soak")
        self._faults = FaultDrawer(rig, self._random)
        self._controlled = controlled(rig)

    def interrupt(self, step: str, seconds: float) -> None:
        """Aim at a step, since one that is short would hardly be hit by chance."""
        draw, period = self._random, self._rig.period
        if draw.random() >= _INTERRUPTED_SHARE:
            return
        at = draw.uniform(0, seconds)
        if draw.random() < _SKIPPED_SHARE:
            script = [(at, Command("step", value="skip"))]
        elif draw.random() < 0.5:
            script = [(at, Command("safe"))]
        else:
            until = at + self._faults.spread(2 * period, 200 * period)
            script = [
                (at, Command("recipe", value="hold")),
                (until, Command("recipe", value="resume")),
            ]
        self.plan.by_step[step] = script

    def bump(self, name: str, start: float, end: float, duration: float) -> None:
        """Shift a step's balance for good, about when it counts."""
        draw, steps = self._random, self._rig.settings.procedure
        for dose in (step.dose for step in steps if step.name == name and step.dose):
            at, balance = draw.uniform(start, end), dose.counted_by or ""
            if balance in self._rig.settings.measured and draw.random() < _BUMPED_SHARE:
                size = dose.amount * self._faults.spread(0.05, 1) * draw.choice((-1, 1))
                event = {"at": at, "fault": "sensor-spike", "signal": balance, "size": size}
                events = [event | {"lasts": duration}]
                self.plan.faults.append(Drawn("sensor-spike", balance, at, at + duration, events))

    def episode(self, start: float, length: float, faults: int) -> None:
        share = _BATCH_BURST_SHARE if is_batch(self._rig) else _BURST_SHARE
        calm = start + length * (_PROCEDURE_BURST_SHARE if self._rig.settings.procedure else share)
        end = start + length
        if self._controlled and self._random.random() < _PUSHED_SHARE:
            push = start + (calm - start) / 4
            self.burst(start, push, end, faults)
            sensor = self._random.choice(self._controlled)
            low, high = self._rig.profiles[sensor].extremes()
            far = self._random.choice(
                [low - span(self._rig, sensor), high + span(self._rig, sensor)]
            )
            self._set(push, sensor, far)
            self.plan.watches.append(Watch("windup", push, calm, push))
            self._settle(calm)
        else:
            self.burst(start, calm, end, faults)
        judged = end - JUDGED_SHARE * length
        self.plan.watches.append(Watch("recovery", judged, end, calm + (end - calm) / 10))

    def burst(self, start: float, end: float, flawed_until: float, faults: int) -> None:
        """Every failure is over by `end`, and every loop is back in auto. Flaws stay for longer."""
        draw = self._random
        start += min(self._rig.period, (end - start) / 2)  # the first read must work
        failures: list[Drawn] = []
        flawed: set[tuple[str, str]] = set()
        for _ in range(faults):
            overlaps = failures and draw.random() < _OVERLAPPING_SHARE
            during = draw.choice(failures) if overlaps else None
            fault = self._faults.fault(next(self._faults.kinds), start, end, during)
            # Two biases of one read-back would add up to a failure.
            if fault.kind in FLAWS and (flaw := (fault.kind, fault.signal)) not in flawed:
                flawed.add(flaw)
                fault = self._faults.lasting(*flaw, fault.start, flawed_until)
            elif _is_a_failure(fault):
                failures.append(fault)
            self.plan.faults.append(fault)
        for _ in range(math.ceil(faults / 3)):
            at = draw.uniform(start, end)
            if failures and draw.random() < _MEDDLING_SHARE:
                fault = draw.choice(failures)
                at = draw.uniform(fault.start, fault.end)
            self._operate(at, end, (end - start) / faults)
        self._settle(end)

    def _operate(self, at: float, end: float, pause: float) -> None:
        rig, draw, script = self._rig, self._random, self.plan.script
        until = min(at + pause * draw.random(), end)
        actions = ["setpoint"] * 3 + ["manual"] * 3 + ["toggle", "hold", "safe", "ack", "blunder"]
        action = draw.choice(actions)
        if action == "setpoint" and self._controlled:
            sensor = draw.choice(self._controlled)
            self._set(at, sensor, self._usual(sensor))
            if is_batch(rig):
                script.append((until, Command("recipe", value="resume")))
        elif action in ("manual", "toggle") and rig.loops:
            name, loop = draw.choice(list(rig.settings.loops.items()))
            script.append((at, Command("mode", name, "manual")))
            if action == "toggle":
                until = min(until, at + rig.period)
            elif (driven := draw.choice(loop.drives)) in rig.actuators:
                script.append(
                    (at, Command("output", driven, draw.uniform(*rig.actuators[driven].range)))
                )
            stepped = name in rig.settings.loops_with_steps
            back = Command("recipe", value="resume") if stepped else Command("mode", name, "auto")
            script.append((until, back))
        elif action == "hold":
            script.append((at, Command("recipe", value="hold")))
            script.append((until, Command("recipe", value="resume")))
        elif action in ("safe", "ack"):
            script.append((at, Command(action)))
        elif rig.actuators:
            name, actuator = draw.choice(list(rig.actuators.items()))
            low, high = actuator.range
            value = draw.choice([math.nan, math.inf, 2 * high - low])
            script += [(at, Command("output", name, value)), (at, Command("reset"))]

    def _settle(self, at: float) -> None:
        self.plan.script.append((at, Command("recipe", value="resume")))
        for sensor in () if is_batch(self._rig) else self._controlled:
            self._set(at, sensor, self._usual(sensor))

    def _usual(self, sensor: str) -> float:
        low, high = self._rig.profiles[sensor].extremes()
        margin = 0.0 if low < high else span(self._rig, sensor) / 20
        return self._random.uniform(low - margin, high + margin)

    def _set(self, at: float, sensor: str, value: float) -> None:
        self.plan.script.append((at, setpoint_command(self._rig, sensor, value)))
