"""What the terminal shows during a run and after it. A blocked terminal never holds up a scan."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from ....config.durations import describe
from ...execution.lifecycle import RunSummary
from ...host.signals import ending_signals
from ...host.windows import console_closing
from ...operator import Operator, Status
from ...rig.rig import Rig
from ...signals import GOOD
from .common import FAILED, print_json

_REFRESH = 0.2  # seconds
_LOG_LINE_EVERY = 5.0  # seconds at first, where the output is no terminal; it doubles up to 10 min
_MOST_ALARMS = 5  # in the summary


@contextmanager
def attended(
    rig: Rig, duration: float | None, operator: Operator | None = None
) -> Iterator[Operator]:
    """Show progress and events on standard error, and let Ctrl-C end the run safely."""
    operator, done = operator or Operator(), threading.Event()
    display = threading.Thread(target=_display, args=(rig, duration, operator, done), daemon=True)
    display.start()
    try:
        with _stopped_by_signals(operator), console_closing(operator.stop):
            yield operator
    finally:
        done.set()
        display.join(timeout=5)


def _took(step: dict[str, Any]) -> str:
    parts = [describe(step["end"] - step["start"])]
    parts += [f"dosed {step['amount']:.5g} {step['unit']}"] if "amount" in step else []
    return ", ".join(parts if step["outcome"] == "done" else [*parts, step["outcome"].upper()])


def finish(rig: Rig, summary: RunSummary, as_json: bool) -> None:
    """Print the summary, and exit with 1 if the run failed."""
    if as_json:
        print_json(asdict(summary))
    else:
        length = describe((summary.scans + summary.missed) * rig.period)
        print(f"{rig.name}: {summary.scans} scans in {length}, {summary.missed} missed")
        for name, figures in summary.signals.items():
            unit = f" {rig.sensors[name].unit}".rstrip()
            largest, rms, iae = (f"{figures[key]:.3g}{unit}" for key in ("max_error", "rms", "iae"))
            print(f"  {name}: largest error {largest}, RMS {rms}, IAE {iae} s")
        for step in summary.steps:
            print(f"  {step['number']:2}. {step['name']}: {_took(step)}")
        for alarm in summary.alarms[:_MOST_ALARMS]:
            print(f"  ALARM at {describe(alarm.time)}: {alarm.message}")
        if (more := len(summary.alarms) - _MOST_ALARMS) > 0:
            print(f"  ... and {more} more; `report` lists the alarms")
        for trip in summary.trips:
            print(f"  TRIP at {describe(trip.time)}: {trip.message}")
        if summary.failure:
            print(f"  FAILED: {summary.failure}")
        print(f"Run file: {summary.run}")
    if not summary.succeeded:
        raise typer.Exit(FAILED)


@contextmanager
def _stopped_by_signals(operator: Operator) -> Iterator[None]:
    def stop(number: int, _: object) -> None:
        if operator.stopping and operator.status is None:
            raise KeyboardInterrupt  # asked twice, and nothing has been written yet
        operator.stop(signal.Signals(number).name)

    before = {number: signal.signal(number, stop) for number in ending_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _display(rig: Rig, duration: float | None, operator: Operator, done: threading.Event) -> None:
    console = Console(stderr=True, highlight=False, markup=False, emoji=False)
    interval = _LOG_LINE_EVERY
    next_line = time.monotonic() + interval
    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    with suppress(OSError):  # a terminal that has gone away does not end the run
        if console.is_terminal:
            live.start()
        try:
            finished, drawn = False, ""
            while not finished:
                finished = done.wait(_REFRESH)
                _print_events(console, operator)
                if not (status := operator.status):
                    continue
                line = _progress(rig, duration, status)
                if console.is_terminal:
                    # Drawing costs more than a scan.
                    live.update(Text(line), refresh=line != drawn)
                    drawn = line
                elif time.monotonic() >= next_line:
                    console.print(line, soft_wrap=True)
                    interval = min(2 * interval, 600.0)
                    next_line = time.monotonic() + interval
        finally:
            live.stop()


def _print_events(console: Console, operator: Operator) -> None:
    while operator.events:
        event = operator.events.popleft()
        style = "bold red" if event.kind in ("trip", "failure") else None
        line = f"{_clock(event.time)}  {event.kind}  {event.source}: {event.message}"
        console.print(line, style=style, soft_wrap=True)


def _progress(rig: Rig, duration: float | None, status: Status) -> str:
    sample = status.sample
    parts = [_clock(sample.time)]
    if duration:
        parts[0] += f" of {_clock(duration)} ({sample.time / duration:.0%})"
    for index, name in enumerate(rig.sensors):
        good = sample.qualities[index] == GOOD
        reading = f"{status.readings.values[index]:.5g}" if good else sample.qualities[index]
        setpoint = f" (set {sample.setpoints[index]:.5g})" if name in rig.profiles else ""
        parts.append(f"{name} {reading}{setpoint}")
    parts += [f"{n} {value:.5g}" for n, value in zip(rig.actuators, sample.outputs, strict=True)]
    parts.append("TRIPPED" if status.trip else "/".join(dict.fromkeys(sample.modes)))
    return "  ".join(parts + [f"{status.missed} missed"] * bool(status.missed))


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
