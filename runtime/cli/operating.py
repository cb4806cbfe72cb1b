"""The command `ctl`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated, Any

import typer

from ...config.durations import describe
from ...config.errors import InputError
from ..command_text import USAGE, parse_words, tuning_in_words
from ..signals import GOOD
from .records import RunArgument
from .shared.common import FAILED, JsonOption, print_json


def ctl(
    run: RunArgument,
    words: Annotated[
        list[str], typer.Argument(metavar="COMMAND...", help=f"{', '.join(USAGE.values())}.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Operate a live run, and print the scan's verdict."""
    from ..channel.client import LiveRun

    command = parse_words(words, "ctl RUN ")
    if command.kind == "status":
        status = LiveRun(run).status()
        if as_json:
            print_json(status)
        else:
            print("\n".join(_status_lines(status)))
        return
    verdict = LiveRun(run).send(command)
    if as_json:
        print_json({"accepted": verdict.kind != "refused", **asdict(verdict)})
    if verdict.kind == "refused":
        raise InputError(f"refused: {verdict.message.removesuffix('.')}")
    if not as_json:
        outcome = "FAILED" if verdict.kind == "failure" else "Done"
        print(f"{outcome} at {describe(verdict.time)}: {verdict.message}")
    if verdict.kind == "failure":
        raise typer.Exit(FAILED)


def _status_lines(status: dict[str, Any]) -> Iterator[str]:
    shadow = ", in shadow: nothing is written" if status["shadow"] else ""
    yield f"{status['rig']} at {describe(status['time'])}{shadow}"
    if trip := status["trip"]:
        yield f"TRIPPED at {describe(trip['time'])}: {trip['message']}"
        cause = trip["standing_cause"]
        yield f"  A cause still stands: {cause}" if cause else "  No cause stands; it can be reset."
        for name, reason in status["not_safe"].items():
            yield f"  {name} is NOT known to be safe: {reason}."
        if status["safe_confirmed"]:
            yield "  The safe values are confirmed."
    rows: list[tuple[str, str, str]] = []
    for alarm in status["alarms"]:
        state = "active" if alarm["active"] else "cleared"
        state += ", acknowledged" if alarm["acknowledged"] else ", UNACKNOWLEDGED"
        since = describe(alarm["time"])
        rows.append((alarm["kind"], alarm["source"], f"{state}, from {since}: {alarm['message']}"))
    rows += [("sensor", name, _sensor(sensor)) for name, sensor in status["sensors"].items()]
    rows += [("actuator", name, _actuator(one)) for name, one in status["actuators"].items()]
    for name, mode in status["modes"].items():
        tuning = status.get("tunings", {}).get(name)  # a run of an earlier release has none
        rows.append(("loop", name, f"{mode}, {tuning_in_words(tuning)}" if tuning else mode))
    for name, profile in status["recipe"].items():
        rows.append(("recipe", name, f"{profile['state']}, at {describe(profile['time'])}"))
    if procedure := status.get("procedure"):
        rows += [("procedure", procedure["name"], line) for line in _procedure(procedure)]
    if list(status["devices"]) != ["plc"]:
        rows += [("device", name, _device(one)) for name, one in status["devices"].items()]
    width = max(len(name) for _, name, _ in rows)
    yield from (f"{kind:9} {name:{width}}  {text}" for kind, name, text in rows)
    if not status["alarms"]:
        yield "alarms    none"
    timing = status["timing"]
    if list(status["devices"]) == ["plc"]:
        yield f"link      {_device(status['devices']['plc'])}"
    yield (
        f"timing    {timing['scans']} scans of {timing['period']:g} s, {timing['missed']} missed; "
        f"the last was {timing['age']:.2f} s ago and {1000 * timing['lateness']:.1f} ms late "
        f"(worst {1000 * timing['worst_lateness']:.1f} ms)"
    )


def _procedure(now: dict[str, Any]) -> Iterator[str]:
    state = f"HELD: {now['held_for']}" if now["state"] == "held" else now["state"]
    state = "`recipe resume` starts it" if state == "ready" else state
    yield f"step {now['number']} of {now['steps']}, at {describe(now['step_time'])}; {state}"
    if dose := now["dose"]:
        yield f"dosed {dose['done']:.5g} of {dose['amount']:g} {dose['unit']}"
    if now["waits_for"]:
        left = f"{'at least ' * now['open_ended']}{describe(now['time_left'])} left"
        yield f"waits for {' and '.join(now['waits_for'])}" + f"; {left}" * bool(now["time_left"])
    if now["question"]:
        yield f"ASKS: {now['question']} (answer with `step confirm`)"


def _device(device: dict[str, Any]) -> str:
    if not device["ok"]:
        return f"FAILING: {device['failure']}"
    remarks = {
        "slower than the scan": device["slow"],
        "in remote": device["remote"],
        "NOT IN REMOTE": device["remote"] is False,
        "its watchdog has run out": device["expired"],
    }
    return ", ".join(["ok", *(remark for remark, holds in remarks.items() if holds)])


def _sensor(sensor: dict[str, Any]) -> str:
    good = sensor["quality"] == GOOD
    text = _amount(sensor, "value") if good else f"BAD: {sensor['quality']}"
    return text if sensor["setpoint"] is None else f"{text}, setpoint {_amount(sensor, 'setpoint')}"


def _actuator(actuator: dict[str, Any]) -> str:
    parts = [_amount(actuator, "output")]
    if limit := actuator["saturation"]:
        parts.append(f"at its {limit} limit (demand {_amount(actuator, 'demand')})")
    if key := actuator.get("limited_by"):
        why = f"for {kept}" if (kept := actuator.get("keeps")) else ""
        parts.append(f"held by {key} " + (why or f"(demand {_amount(actuator, 'demand')})"))
    if actuator["readback"] is not None:
        parts.append(f"read back {_amount(actuator, 'readback')}")
    return ", ".join(parts)


def _amount(signal: dict[str, Any], key: str) -> str:
    return f"{signal[key]:.6g} {signal['unit']}".rstrip()
