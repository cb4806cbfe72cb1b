"""Writes the rig for a fitted model. What a test cannot know is marked CONFIRM."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...controllers.design.fitting.fit import Fit
from ..rig.validation import RESERVED_NAMES
from .recorded_test import RecordedTest

_LEAST_TOLERANCE = 0.1  # one test shows one day, and one operating point
_SENSOR_KEYS = (
    *("valid", "trip_above", "trip_below", "alarm_above", "alarm_below"),
    *("frozen_after", "setpoint_range"),
)
_ACTUATOR_KEYS = ("range", "safe", "rate", "follow_within", "follow_time")  # not its `test`
_LINKS = ("modbus", "opcua")


class FittedRig:
    """From a run file, the limits and the tags of the tested rig carry over."""

    def __init__(self, test: RecordedTest, fit: Fit) -> None:
        self._test, self._fit = test, fit
        self._sensor = _signal_name(test.output.name, "y", taken="")
        self._actuator = _signal_name(test.input.name, "u", taken=self._sensor)
        inputs = test.input.values[np.isfinite(test.input.values)]
        self._start, self._tested = float(inputs[0]), (float(inputs.min()), float(inputs.max()))
        sensors, actuators = (test.rig.get(part, {}) for part in ("sensors", "actuators"))
        self._left_out = [
            name for name in (*sensors, *actuators) if name not in (self._sensor, self._actuator)
        ]
        sensor = sensors.get(test.output.name, {})
        self._limits = {key: sensor[key] for key in _SENSOR_KEYS if key in sensor}
        drive = actuators.get(test.input.name) or self._guessed_drive()
        self._drive = {key: drive[key] for key in _ACTUATOR_KEYS if key in drive}
        self._unkept = [key for key in ("keep_above", "keep_below") if key in sensor]
        self._links = {k: test.rig[k] for k in _LINKS if k in test.rig and not self._left_out}

    def to_confirm(self) -> list[str]:
        sensor, actuator = f"sensors.{self._sensor}", f"actuators.{self._actuator}"
        origin = "copied from the run" if self._test.rig else "guessed from the test"
        limits = ", ".join(f"{key} = {_toml(value)}" for key, value in self._limits.items())
        points = [
            f"{actuator}.range = {_toml(self._drive['range'])} is {origin}.",
            f"{actuator}.safe = {_toml(self._drive['safe'])} is {origin}. Every trip goes there.",
        ]
        if limits:
            points.append(f"{sensor}: {limits} are {origin}.")
        if not self._limits.keys() & {"trip_above", "trip_below"}:
            points.append(f"{sensor} has no trip limit. Give trip_above or trip_below.")
        points += [f"{sensor}.{key} is left out." for key in self._unkept]
        if self._left_out:
            names = ", ".join(self._left_out)
            points.append(f"Left out, with their interlocks and safe values: {names}.")
        points.append(f"setpoints.{self._sensor} is only a trial step within the tested range.")
        if not self._links:
            points.append("There are no tags. `run` needs [modbus.tags] or [opcua.tags].")
        return points

    def text(self) -> str:
        fit, test = self._fit, self._test
        sensor, actuator = _key(self._sensor), _key(self._actuator)
        parameters, uncertainty = self._model()
        settling = fit.time_constant + fit.delay
        period = test.period or _round_down(
            min(fit.time_constant / 20, max(fit.delay, fit.interval) / 5, max(1, settling / 2000))
        )
        step_at = _round_down(settling)
        rest, target = self._trial_step()
        profile = [[0, rest], [step_at, rest], [step_at, target]]
        initial = {self._actuator: self._start, "lag": _short(parameters["gain"] * self._start, 8)}
        given = test.rig.get("safety", {})
        safety = {"hold_for": "5 s"} | {k: given[k] for k in ("hold_for", "watchdog") if k in given}
        lines = [
            f"# A robust Smith predictor for the model fitted to {_toml(test.path.name)}.",
            f"# The fit's RMS residual is {fit.rms:.3g}. Times are in seconds.",
            "#\n# CONFIRM before this rig runs a real plant:",
            # A line end in a run file's name for a signal must not begin a key of the rig.
            *(f"# - {' '.join(point.split())}" for point in self.to_confirm()),
            "format = 1",
            "\n[plant]",
            'model = "dead-time"  # settles at y = offset + gain × u',
            *_assignments({"parameters": parameters}),
            f"# ± absolute: the fit's 95 % intervals, and {100 * _LEAST_TOLERANCE:g} % at least.",
            "# Widen them if the process will run far from where it was tested.",
            *_assignments({"uncertainty": uncertainty}),
            f"\n[sensors.{sensor}]",
            *_assignments({"signal": "y", "unit": test.output.unit}),
            "# CONFIRM the limits: trip_above, trip_below, alarm_above, alarm_below and valid",
            *_assignments(self._limits),
            f"\n[actuators.{actuator}]",
            *_assignments({"signal": "u", "unit": test.input.unit}),
            "# CONFIRM range and safe. `rate` limits the change per second.",
            *_assignments(self._drive),
            "\n[loops.control]",
            *_assignments({"period": period, "measures": [self._sensor]}),
            *_assignments({"drives": [self._actuator]}),
            "# The fastest tuning whose sensitivity peak stays below max_peak for every process",
            "# within the tolerances. A lower peak gives a calmer loop.",
            'controller = { type = "smith", method = "regions", max_peak = 2.0 }',
            "\n[setpoints]  # CONFIRM. Linear between points; a repeated time is a step",
            *_assignments({self._sensor: profile}),
            "\n[safety]  # outputs hold through a bad reading or a lost link for hold_for",
            *_assignments(safety),
            "\n[simulation]  # the true plant, for sim, hil and plc",
            *_assignments({"duration": _short(step_at + 10 * settling + 20 * fit.delay, 2)}),
            f"initial = {_toml(initial)}  # at rest where the test began",
            f"# noise = {_toml({self._sensor: _short(fit.rms, 2)})}  # standard deviation",
        ]
        for link, table in self._links.items():
            others = {key: value for key, value in table.items() if key != "tags"}
            lines += [f"\n[{link}]  # as in the test", *_assignments(others)]
            if "tags" in table:
                lines += [f"[{link}.tags]", *_assignments(table["tags"])]
        return "\n".join(lines) + "\n"

    def _model(self) -> tuple[dict[str, float], dict[str, float]]:
        fit = self._fit
        values = {name: getattr(fit, name) for name in fit.tolerances}
        widths = {n: max(fit.tolerances[n], _LEAST_TOLERANCE * abs(v)) for n, v in values.items()}
        # The input may have moved at any time between two rows.
        widths["delay"] = max(widths["delay"], fit.interval / 2)
        values = {name: _short(value) for name, value in values.items()}
        widths = {name: _short(width, 3) for name, width in widths.items()}
        if widths["delay"] > values["delay"]:  # no delay is negative: centre what remains
            values["delay"] = widths["delay"] = _short((values["delay"] + widths["delay"]) / 2)
        return values | {"offset": _short(fit.offset, 6)}, widths

    def _guessed_drive(self) -> dict[str, Any]:
        low, high = self._tested
        if self._test.input.unit == "%" and 0 <= low < high <= 100:
            low, high = 0.0, 100.0
        # The end that lowers the output: heating off, or cooling open.
        return {"range": [low, high], "safe": low if self._fit.gain > 0 else high}

    def _trial_step(self) -> list[float]:
        """Return the output at the start, and one halfway to the furthest input tested."""
        furthest = max(self._tested, key=lambda value: abs(value - self._start))
        low, high = self._limits.get("setpoint_range", (-math.inf, math.inf))
        inputs = (self._start, (self._start + furthest) / 2)
        return [min(max(_short(self._fit.offset + self._fit.gain * u), low), high) for u in inputs]


def _signal_name(heading: str, otherwise: str, taken: str) -> str:
    name = "".join(c if c.isprintable() and c != "." else "_" for c in heading).strip()
    if not name or name.isdecimal() or name in (*RESERVED_NAMES, "lag", taken):
        return otherwise if otherwise != taken else f"{otherwise}_in"
    return name


def _short(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _round_down(value: float) -> float:
    """Return the next of 1, 2, 5, 10, … at or below a value, and a millisecond at least."""
    decade = 10.0 ** math.floor(math.log10(value))
    return max(_short(decade * max(s for s in (1, 2, 5) if s * decade <= value * 1.000001)), 1e-3)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_toml(value)}" for key, value in table.items()]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode(errors="replace").decode()
