"""Writes the rig for a fitted model. What a test cannot know is marked CONFIRM."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...config.errors import InputError, unknown
from ...controllers.design.fitting.fit import Fit
from ..rig.validation import RESERVED_NAMES
from .fitted_plant import LEAST_TOLERANCE, FittedPlant
from .recorded_test import RecordedTest, Signal
from .toml_text import assignments, short, toml, toml_key

_CONTROLLERS = {
    "smith": '{ type = "smith", method = "regions", max_peak = 2.0 }',
    "pid": '{ type = "pid", max_peak = 1.6 }',
}
_SENSOR_KEYS = (
    *("valid", "trip_above", "trip_below", "alarm_above", "alarm_below"),
    *("frozen_after", "setpoint_range"),
)
_ACTUATOR_KEYS = (
    *("range", "safe", "guessed_safe", "rate", "follow_within", "follow_time"),
    *("cycle", "switch", "min_on", "min_off"),
)
_NO_LOSS = ("signal", "unit", "test")  # keys that need not carry over
_LINKS = ("modbus", "opcua", "devices")
_STATE = re.compile(r"(u\d+_)?lag(_2)?|rise")


class FittedRig:
    """Its loop drives the first input. From a run file, the limits and the tags carry over.

    `before` holds the inputs until the first row, where they are known. Raises InputError.
    """

    def __init__(
        self, test: RecordedTest, fit: Fit, before: Mapping[str, float], controller: str | None
    ) -> None:
        self._test, self._fit = test, fit
        logged = [moved.values[np.isfinite(moved.values)].tolist() for moved in test.inputs]
        applied = [
            [before.get(moved.name, values[0]), *values]
            for moved, values in zip(test.inputs, logged, strict=True)
        ]
        self._firsts = [values[0] for values in applied]
        self._tested = [(min(values), max(values)) for values in applied]
        self._plant = FittedPlant(fit, self._firsts)
        self._controller = _controller(controller, self._plant.integrates)
        self._sensor = _signal_name(test.output.name, "y", [])
        sensors, actuators = (test.rig.get(part, {}) for part in ("sensors", "actuators"))
        sensor = sensors.get(test.output.name, {})
        self._limits = {key: sensor[key] for key in _SENSOR_KEYS if key in sensor}
        self._lost = [f"sensors.{self._sensor}.{k}" for k in sensor if k not in self._limits]
        self._drives: dict[str, dict[str, Any]] = {}
        for moved, signal, tested in zip(
            test.inputs, self._plant.inputs, self._tested, strict=True
        ):
            name = _signal_name(moved.name, signal, [self._sensor, *self._drives])
            drive = actuators.get(moved.name) or self._guessed_drive(moved, *tested)
            self._drives[name] = {key: drive[key] for key in _ACTUATOR_KEYS if key in drive}
            self._lost += [f"actuators.{name}.{k}" for k in drive if k not in _ACTUATOR_KEYS]
        self._left_out = [
            n for n in (*sensors, *actuators) if n not in (self._sensor, *self._drives)
        ]
        self._links = {k: test.rig[k] for k in _LINKS if k in test.rig and not self._left_out}

    def to_confirm(self) -> list[str]:
        sensor, points = f"sensors.{self._sensor}", []
        origin = "copied from the run" if self._test.rig else "guessed from the test"
        for name, drive in self._drives.items():
            points.append(f"actuators.{name}.range = {toml(drive['range'])} is {origin}.")
            points.append(
                f"actuators.{name}.safe = {toml(drive['safe'])} is {origin}. Every trip goes there."
            )
            if drive.get("guessed_safe") == drive["safe"]:
                points[-1] += " `run` refuses until you change it, or remove guessed_safe."
        points += [f"actuators.{name} is in no loop." for name in list(self._drives)[1:]]
        if limits := ", ".join(assignments(self._limits)):
            points.append(f"{sensor}: {limits} are {origin}.")
        if not self._limits.keys() & {"trip_above", "trip_below"}:
            points.append(f"{sensor} has no trip limit. Give trip_above or trip_below.")
        points += [
            f"{key} is left out." for key in self._lost if key.rpartition(".")[2] not in _NO_LOSS
        ]
        if self._left_out:
            names = ", ".join(self._left_out)
            points.append(f"Left out, with their interlocks and safe values: {names}.")
        points.append(
            f"setpoints.{self._sensor} is only a trial step within what the test reached."
        )
        if not self._links:
            points.append("There are no tags. `run` needs [modbus.tags] or [opcua.tags].")
        return points

    def text(self) -> str:
        fit, test, plant = self._fit, self._test, self._plant
        period, step_at, duration = self._timing()
        inputs, rest, target = self._trial_step()
        initial = dict(zip(self._drives, inputs, strict=True)) | plant.states(inputs)
        given = test.rig.get("safety", {})
        safety = {"hold_for": "5 s"} | {k: given[k] for k in ("hold_for", "watchdog") if k in given}
        law = "Smith predictor" if self._controller == "smith" else "PID loop"
        lines = [
            f"# A robust {law} for the model fitted to {toml(test.path.name)}.",
            f"# The fit's RMS residual is {fit.rms:.3g}. Times are in seconds.",
            "#\n# CONFIRM before this rig runs a real plant:",
            # A line end in a run file's name for a signal must not begin a key of the rig.
            *(f"# - {' '.join(point.split())}" for point in self.to_confirm()),
            "format = 1",
            "\n[plant]",
            f'model = "{plant.model}"  # {plant.formula}',
            *assignments({"parameters": plant.parameters}),
            f"# ± absolute: the fit's 95 % intervals, and {100 * LEAST_TOLERANCE:g} % at least.",
            "# Widen them if the process will run far from where it was tested.",
            *assignments({"uncertainty": plant.uncertainty}),
            f"\n[sensors.{toml_key(self._sensor)}]",
            *assignments({"signal": "y", "unit": test.output.unit}),
            "# CONFIRM the limits: trip_above, trip_below, alarm_above, alarm_below and valid",
            *assignments(self._limits),
            *self._actuator_tables(),
            "\n[loops.control]",
            *assignments({"period": period, "measures": [self._sensor]}),
            *assignments({"drives": list(self._drives)[:1]}),
            "# The fastest tuning whose sensitivity peak stays below max_peak for every process",
            "# within the tolerances. A lower peak gives a calmer loop.",
            f"controller = {_CONTROLLERS[self._controller]}",
            "\n[setpoints]  # CONFIRM. Linear between points; a repeated time is a step",
            *assignments({self._sensor: [[0, rest], [step_at, rest], [step_at, target]]}),
            "\n[safety]  # outputs hold through a bad reading or a lost link for hold_for",
            *assignments(safety),
            "\n[simulation]  # the true plant, for sim, hil and plc",
            *assignments({"duration": duration}),
            f"initial = {toml(initial)}  # at rest where the test began",
            f"# noise = {toml({self._sensor: short(fit.rms, 2)})}  # standard deviation",
            *self._link_tables(),
        ]
        return "\n".join(lines) + "\n"

    def _actuator_tables(self) -> list[str]:
        lines = []
        for name, signal, moved in zip(
            self._drives, self._plant.inputs, self._test.inputs, strict=True
        ):
            lines += [
                f"\n[actuators.{toml_key(name)}]",
                *assignments({"signal": signal, "unit": moved.unit}),
                "# CONFIRM range and safe. `rate` limits the change per second.",
                *assignments(self._drives[name]),
            ]
        return lines

    def _link_tables(self) -> list[str]:
        tables = {key: table for key, table in self._links.items() if key != "devices"}
        tables |= {f"devices.{toml_key(n)}": t for n, t in self._links.get("devices", {}).items()}
        lines = []
        for link, table in tables.items():
            others = {key: value for key, value in table.items() if key != "tags"}
            lines += [f"\n[{link}]  # as in the test", *assignments(others)]
            if "tags" in table:
                lines += [f"[{link}.tags]", *assignments(table["tags"])]
        return lines

    def _guessed_drive(self, moved: Signal, low: float, high: float) -> dict[str, Any]:
        if moved.unit == "%" and 0 <= low < high <= 100:
            low, high = 0.0, 100.0
        elif self._fit.balance is not None and moved is self._test.input:
            # A level can be brought back only from the other side of its balance.
            balance, room = self._fit.balance, (high - low) / 2
            floor = 0.0 if low >= 0 else -math.inf
            if balance - low < room / 2:
                low = max(short(balance - room, 3), floor)
            if high - balance < room / 2:
                high = short(balance + room, 3)
        # The end that lowers the output: heating off, or cooling open.
        safe = low if self._fit.inputs[moved.name].gain > 0 else high
        return {"range": [low, high], "safe": safe, "guessed_safe": safe}

    def _timing(self) -> tuple[float, float, float]:
        """Return the loop's period, the time of the trial step, and the trial's duration."""
        fit = self._fit
        lag = fit.time_constant + fit.time_constant_2
        if self._plant.integrates:  # its loop is as quick as the delay allows
            lag = 4 * max(fit.delay + lag, fit.interval)
        settling = lag + fit.delay
        period = self._test.period or _round_down(
            min(lag / 20, max(fit.delay, fit.interval) / 5, max(1, settling / 2000))
        )
        step_at = _round_down(settling)
        ramp = float(fit.times[-1]) if self._plant.integrates else 0.0
        return period, step_at, short(step_at + ramp + 10 * settling + 20 * fit.delay, 2)

    def _trial_step(self) -> tuple[list[float], float, float]:
        """Return the first inputs, the first output, and one halfway to the furthest reached."""
        fit, (first, *others) = self._fit, self._firsts
        low, high = float(fit.measured.min()), float(fit.measured.max())
        ends = [float(fit.fitted.min()), float(fit.fitted.max())]
        rest = _clipped(self._plant.settled(self._firsts), low, high)
        if fit.balance is None:
            # A test that began away from rest may never have come near it.
            first = short(first + (rest - self._plant.settled(self._firsts)) / fit.gain, 8)
            held = sorted(self._plant.settled([u, *others]) for u in self._tested[0])
            ends = [_clipped(end, *held) for end in ends]
        else:
            first = self._plant.parameters["balance"]
        first = _clipped(first, *next(iter(self._drives.values()))["range"])
        furthest = max(ends, key=lambda end: abs(end - rest))
        allowed = self._limits.get("setpoint_range", (-math.inf, math.inf))
        digits = 5 + max(int(math.log10(max(abs(low), abs(high)) / (high - low))) - 1, 0)
        rest, target = (
            _clipped(_clipped(short(level, digits), low, high), *allowed)
            for level in (rest, (rest + furthest) / 2)
        )
        return [first, *others], rest, target


def _controller(given: str | None, integrates: bool) -> str:
    if given is not None and given not in _CONTROLLERS:
        raise unknown("controller", given, _CONTROLLERS, ("--controller",))
    if given == "smith" and integrates:
        problem = "the process integrates, and a Smith predictor needs one that settles"
        raise InputError(problem, "Give pid.", ("--controller",))
    return given or ("pid" if integrates else "smith")


def _signal_name(heading: str, otherwise: str, taken: list[str]) -> str:
    name = "".join(c if c.isprintable() and c != "." else "_" for c in heading).strip()
    if not name or name.isdecimal() or name in RESERVED_NAMES or _STATE.fullmatch(name):
        name = otherwise
    while name in taken:
        name += "_in"
    return name


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _round_down(value: float) -> float:
    """Return the next of 1, 2, 5, 10, … at or below a value, and a millisecond at least."""
    decade = 10.0 ** math.floor(math.log10(value))
    return max(short(decade * max(s for s in (1, 2, 5) if s * decade <= value * 1.000001)), 1e-3)
