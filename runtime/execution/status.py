"""A run's latest scan by name, for `ctl RUN status`. It is put together only when asked for."""

import math
from dataclasses import asdict
from typing import Any

from ..links.core.contract import in_one_line
from ..rig.rig import Rig
from ..scan.commands import output_lock
from ..scan.devices import DeviceView
from ..scan.protection.saturation import end_of, has_run_out
from ..scan.recipe.procedure import Procedure
from ..scan.tuning import tuning_of
from ..signals import Sample
from .runner import Runner
from .safe_state import longest_doubt


def describe_status(runner: Runner) -> dict[str, Any] | None:
    """Return None before the first scan. A value that is missing is None, never NaN."""
    if (status := runner.operator.status) is None:
        return None
    scan, clock, readings, sample = runner.scan, runner.clock, status.readings, status.sample
    rig, cause = scan.rig, scan.board.cause
    outputs = scan.actuators.as_shares(list(sample.outputs))
    limited = {index: one.limited_by for index, one in scan.controls.constraints.items()}
    kept = scan.guard.reasons() if scan.guard and not scan.trip else {}
    limited |= {index: "guard" for index in kept if not limited.get(index)}
    blocked = {index: one.blocked for index, one in scan.controls.constraints.items()}
    saturated = _saturated(rig, sample, outputs, scan.actuators.pinned)
    sensors = {
        name: {
            "value": _number(readings.values[index]),
            "unit": sensor.unit,
            "quality": sample.qualities[index],
            "setpoint": _number(sample.setpoints[index]),
            "saturated": saturated.get(f"{name}.setpoint"),
            "armed": index not in scan.board.disarmed,
        }
        for index, (name, sensor) in enumerate(rig.sensors.items())
    }
    actuators = {
        name: {
            "output": sample.outputs[index],
            "unit": actuator.unit,
            "demand": sample.demands[index],
            "readback": _number(readings.readbacks[index]),
            "saturation": None
            if limited.get(index)
            else _saturation(sample.demands[index], outputs[index], actuator.range),
            "limited_by": limited.get(index) or None,
            "keeps": kept.get(index),
            "saturated": saturated.get(name),
            "blocked": blocked.get(index) or None,
            "locked_by": (output_lock(index, scan.controls) or [None])[0],
            "switched": scan.actuators.switched[index],
            "share": scan.actuators.shares.get(index),
        }
        for index, (name, actuator) in enumerate(rig.actuators.items())
    }
    devices = {view.device.name: _device(view) for view in scan.board.devices.each}
    failures = [device["failure"] for device in devices.values()]
    failure, doubts = in_one_line(failures, rig), runner.trip_follower.doubts
    return {
        "rig": rig.name,
        "time": sample.time,
        "shadow": scan.shadow,
        "sensors": sensors,
        "actuators": actuators,
        "modes": dict(zip(rig.loops, sample.modes, strict=True)),
        "tunings": {loop.name: tuning_of(loop.tuning) for loop in scan.loops if loop.tuning},
        "estimates": dict(zip(rig.estimates, map(_number, sample.estimates), strict=True)),
        "alarms": [asdict(alarm) for alarm in sample.alarms],
        "trip": status.trip and {**asdict(status.trip), "standing_cause": cause and cause[1]},
        "recipe": scan.setpoints.states(),
        "procedure": scan.procedure and _procedure(scan.procedure, rig, limited),
        "link": {"ok": not failure, "failure": failure},
        "devices": devices,
        # None unless it is tripped.
        "safe_confirmed": None if doubts is None else not doubts,
        "not_safe": {name: doubt.reason for name, doubt in (doubts or {}).items()},
        "timing": {
            "period": rig.period,
            "safe_within": longest_doubt(scan),
            "speed": clock.speed,
            "scans": status.scans,
            "missed": status.missed,
            "lateness": runner.lateness,
            "worst_lateness": runner.worst_lateness,
            "age": max(clock.now() - sample.time, 0.0) / clock.speed,
        },
    }


def _procedure(procedure: Procedure, rig: Rig, limited: dict[int, str]) -> dict[str, Any]:
    """`time_left` is the least that the step will take, and with `open_ended` it may be more."""
    step, dose = procedure.step, procedure.step.dose
    waits = step.waits() if step.begun and procedure.state != "done" else {}
    return {
        "state": procedure.state,
        "held_for": procedure.held_for or None,
        "number": procedure.number,
        "steps": len(rig.settings.procedure),
        "name": step.settings.name,
        "step_time": step.time,
        "waits_for": list(waits),
        "time_left": max(waits.values(), default=0.0),
        "open_ended": step.is_open_ended or bool(dose and limited.get(dose.pump)),
        "question": procedure.question or None,
        "asks_amount": bool(dose and dose.question),
        "dose": dose and {"done": dose.amount, "amount": dose.settings.amount, "unit": dose.unit},
    }


def _device(view: DeviceView) -> dict[str, Any]:
    failure, state = view.failure, view.state
    return {
        "ok": not failure,
        "failure": failure,
        "slow": state.stale,
        "remote": state.remote,
        "expired": view.expired,
        "signals": [*view.device.sensors, *view.device.actuators],
    }


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _saturation(demand: float, output: float, allowed: tuple[float, float]) -> str | None:
    return None if demand == output else end_of(output, allowed) or "rate"


def _saturated(
    rig: Rig, sample: Sample, outputs: list[float], pinned: dict[int, str]
) -> dict[str, str | None]:
    """Return, for what each loop in auto drives, the end at which the loop wants more of it."""
    ends: dict[str, str | None] = {}
    for (name, plan), mode in zip(rig.loops.items(), sample.modes, strict=True):
        wiring = rig.settings.loops[name]
        if mode != "auto":
            continue
        if plan.inner_sensor is not None:
            setpoint = sample.setpoints[plan.inner_sensor]
            ends[wiring.drives[0]] = end_of(setpoint, plan.context.ranges[0])
        for actuator, index in zip(wiring.drives, plan.actuators, strict=False):
            shared, limited = wiring.split or wiring.input, sample.demands[index] != outputs[index]
            idle = outputs[index] == 0 == rig.actuators[actuator].range[0]
            if has_run_out(rig, name, outputs, pinned) if shared else limited and not idle:
                ends[actuator] = end_of(outputs[index], rig.actuators[actuator].range)
    return ends
