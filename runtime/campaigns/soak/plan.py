"""Draws what a soak test does to a run: faults, setpoints and commands, in episodes.

An episode is a burst of trouble, and then calm for control to recover in.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ....config.schema.events import FAULTS
from ...links.plc import reply_timeout
from ...rig.rig import Rig
from ...signals import Command
from ..sweeps.cases import true_tolerances

PARAMETER_CHANGE = "parameter-change"
DRAWN = [k for k in FAULTS if k not in ("sensor-detached", "sensor-coarse", "readback-biased")]
JUDGED_SHARE = 0.1  # of an episode: its end, by which control must have recovered
_PUSHED_SHARE = 0.25  # of the episodes: those that hold a setpoint far out, to saturate the loop
_BURST_SHARE, _BATCH_BURST_SHARE, _SHORT_BURST_SHARE = 0.3, 0.6, 0.85


@dataclass(frozen=True)
class Watch:
    """A stretch of time over which "recovery" or "windup" is judged."""

    kind: str
    start: float
    end: float
    calm_from: float  # a trip from then on excuses the loop


@dataclass
class Plan:
    events: list[dict[str, Any]] = field(default_factory=list)  # for [simulation]
    faults: list[tuple[float, str]] = field(default_factory=list)  # time and kind
    script: list[tuple[float, Command]] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)


def controlled(rig: Rig) -> list[str]:
    """Return the sensors that a loop holds at a setpoint of their own."""
    measured = {name for loop in rig.settings.loops.values() for name in loop.measures}
    return [name for name in rig.profiles if name in measured]


def span(rig: Rig, sensor: str) -> float:
    """Return how far a reading moves in normal work."""
    if sensor in rig.profiles:
        low, high = rig.profiles[sensor].extremes()
        return high - low or abs(high) / 10 or 1.0
    low, high = rig.sensors[sensor].valid
    return (high - low) / 20 if math.isfinite(high - low) else 1.0


def draw_plan(rig: Rig, seed: int, duration: float, episode: float, faults: int) -> Plan:
    """Fill a run with episodes of `faults` faults each. A part of one is not judged."""
    drawer = _Drawer(rig, seed)
    for index in range(math.ceil(duration / episode - 1e-9)):
        start = index * episode
        if start + episode <= duration * (1 + 1e-9):
            drawer.episode(start, episode, faults)
        else:
            drawer.burst(start, start + _SHORT_BURST_SHARE * (duration - start), faults)
    drawer.plan.faults.sort()
    return drawer.plan


class _Drawer:
    def __init__(self, rig: Rig, seed: int) -> None:
        self.plan = Plan()
        self._rig = rig
        self._random = random.Random(f"{seed}:soak")
        self._tolerances = true_tolerances(rig)
        self._kinds = self._dealt([*DRAWN, *[PARAMETER_CHANGE] * bool(self._tolerances)])
        self._controlled = controlled(rig)

    def episode(self, start: float, length: float, faults: int) -> None:
        calm = start + length * (_BATCH_BURST_SHARE if self._rig.true_model.batch else _BURST_SHARE)
        end = start + length
        if self._controlled and self._random.random() < _PUSHED_SHARE:
            push = start + (calm - start) / 4
            self.burst(start, push, faults)
            sensor = self._random.choice(self._controlled)
            low, high = self._rig.profiles[sensor].extremes()
            far = self._random.choice(
                [low - span(self._rig, sensor), high + span(self._rig, sensor)]
            )
            self._set(push, sensor, far)
            self.plan.watches.append(Watch("windup", push, calm, push))
            self._settle(calm)
        else:
            self.burst(start, calm, faults)
        judged = end - JUDGED_SHARE * length
        self.plan.watches.append(Watch("recovery", judged, end, calm + (end - calm) / 10))

    def burst(self, start: float, end: float, faults: int) -> None:
        """Every fault is over by `end`, and every loop is back in auto."""
        start += min(self._rig.period, (end - start) / 2)  # the first read must work
        for _ in range(faults):
            self._fault(next(self._kinds), start, end)
        for _ in range(math.ceil(faults / 3)):
            self._operate(self._random.uniform(start, end), end, (end - start) / faults)
        self._settle(end)

    def _dealt(self, kinds: list[str]) -> Iterator[str]:
        """Deal from a shuffled deck, so that even a short soak meets every kind."""
        while True:
            yield from self._random.sample(kinds, len(kinds))

    def _fault(self, kind: str, start: float, end: float) -> None:
        rig, draw = self._rig, self._random
        lasts = min(self._length(kind, end - start), end - start)
        at = draw.uniform(start, end - lasts)
        self.plan.faults.append((at, kind))
        if kind == PARAMETER_CHANGE:
            name, tolerance = draw.choice(list(self._tolerances.items()))
            changed = rig.model.values[name] + draw.uniform(-tolerance, tolerance)
            for time, value in ((at, changed), (at + lasts, rig.true_model.values[name])):
                self.plan.events.append({"at": time, "parameters": {name: value}})
            return
        event: dict[str, Any] = {"at": at, "fault": kind, "lasts": lasts}
        if FAULTS[kind].strikes == "sensor":
            event["signal"] = draw.choice(list(rig.sensors))
            scale = span(rig, event["signal"]) * draw.choice((-1, 1))
            sizes = {"size": scale * self._spread(0.1, 10), "rate": scale * draw.random() / lasts}
        elif FAULTS[kind].strikes == "actuator":
            event["signal"] = draw.choice(list(rig.actuators))
            low, high = rig.actuators[event["signal"]].range
            scale = (high - low) * self._spread(0.01, 0.3)
            sizes = {"size": scale, "rate": 10 * scale / lasts}
        else:
            sizes = {"delay": reply_timeout(rig) * self._spread(0.2, 2)}
        self.plan.events.append(event | {k: v for k, v in sizes.items() if k in FAULTS[kind].needs})

    def _length(self, kind: str, burst: float) -> float:
        rig = self._rig
        if kind in (PARAMETER_CHANGE, "sensor-frozen", "sensor-drift") or "actuator" in kind:
            return burst * self._spread(0.02, 0.3)
        if kind == "sensor-spike":
            return rig.period
        if kind == "host-stall" and self._random.random() < 0.3:
            # Where the PLC and the runtime are likeliest to disagree.
            return rig.watchdog - rig.period * self._random.random()
        return self._spread(rig.period, 2 * rig.watchdog)

    def _operate(self, at: float, end: float, pause: float) -> None:
        rig, draw, script = self._rig, self._random, self.plan.script
        until = min(at + pause * draw.random(), end)
        action = draw.choice(["setpoint"] * 3 + ["manual"] * 3 + ["hold", "safe", "blunder"])
        if action == "setpoint" and self._controlled:
            sensor = draw.choice(self._controlled)
            self._set(at, sensor, self._usual(sensor))
            if rig.true_model.batch:
                script.append((until, Command("recipe", value="resume")))
        elif action == "manual" and rig.loops:
            name, loop = draw.choice(list(rig.settings.loops.items()))
            script.append((at, Command("mode", name, "manual")))
            if (driven := draw.choice(loop.drives)) in rig.actuators:
                script.append(
                    (at, Command("output", driven, draw.uniform(*rig.actuators[driven].range)))
                )
            script.append((until, Command("mode", name, "auto")))
        elif action == "hold":
            script.append((at, Command("recipe", value="hold")))
            script.append((until, Command("recipe", value="resume")))
        elif action == "safe":
            script.append((at, Command("safe")))
        else:
            name, actuator = draw.choice(list(rig.actuators.items()))
            low, high = actuator.range
            value = draw.choice([math.nan, math.inf, 2 * high - low])
            script += [(at, Command("output", name, value)), (at, Command("reset"))]

    def _settle(self, at: float) -> None:
        self.plan.script.append((at, Command("recipe", value="resume")))
        for sensor in () if self._rig.true_model.batch else self._controlled:
            self._set(at, sensor, self._usual(sensor))

    def _usual(self, sensor: str) -> float:
        low, high = self._rig.profiles[sensor].extremes()
        margin = 0.0 if low < high else span(self._rig, sensor) / 20
        return self._random.uniform(low - margin, high + margin)

    def _set(self, at: float, sensor: str, value: float) -> None:
        low, high = self._rig.sensors[sensor].setpoint_range
        self.plan.script.append((at, Command("setpoint", sensor, min(max(value, low), high))))

    def _spread(self, low: float, high: float) -> float:
        return math.exp(self._random.uniform(math.log(low), math.log(high)))
