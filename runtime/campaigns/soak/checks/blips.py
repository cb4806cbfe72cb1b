"""Judges twin runs from their records: the sound one is quiet, and blips do no harm."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from ....execution.lifecycle import RunSummary
from ....records.run_file import RunFile
from ....rig.rig import Rig
from ....signals import Event
from ..planning.traits import controlled, kept, span
from .invariants import Violation

Reals = NDArray[np.float64]

_KEEP_SHARE = 0.02  # of the way that the true value goes in the sound run
_BAND = 0.05  # of a sensor's span
_SLOWER = 1.25  # times the error: a loop that loses turns is slower
_LATE_SCANS = 15  # by which a blip, and taking up control again, may shift a response


def check_quiet(rig: Rig, sound: RunSummary, until: float, checks: Counter[str]) -> list[str]:
    """Return warnings. Raises Violation. A rig with a setpoint past a trip limit is not judged."""
    for name, profile in rig.profiles.items():
        lowest, highest = profile.extremes()
        if lowest <= rig.sensors[name].trip_below or highest >= rig.sensors[name].trip_above:
            return []
    checks["quiet"] += 1
    warnings = []
    for event in sorted([*sound.trips, *sound.alarms], key=lambda event: event.time):
        if event.time >= until:
            break
        if _tells_of_poor_control(rig, sound, event):
            warnings.append(
                f"Even without faults, control is poor enough to alarm: {event.message}."
            )
        else:
            what = "a trip" if event.kind == "trip" else "an alarm"
            raise Violation("quiet", f"a run with no fault had {what}: {event.message}", event.time)
    return warnings


def check_blips(
    rig: Rig, sound: RunSummary, blipping: RunSummary, pushed_at: float, checks: Counter[str]
) -> None:
    """Compare the runs for as long as the sound one is in control. Raises Violation."""
    until = sound.trips[0].time - _LATE_SCANS * rig.period if sound.trips else math.inf
    trip = blipping.trips[0] if blipping.trips else None
    with RunFile(sound.run) as good, RunFile(blipping.run) as bad:
        times = good["time"][: blipping.scans]  # a procedure ends when it will
        times = times[times <= min(until, trip.time if trip else math.inf)]

        def both(column: str) -> tuple[Reals, Reals]:
            return good[column][: len(times)], bad[column][: len(times)]

        if not len(times):
            return
        for name in kept(rig):
            checks["keep"] += 1
            _check_limit(rig, name, times, *both(rig.true_column(name)))
        checks["blips"] += 1
        for name in controlled(rig):
            values = zip(both(rig.true_column(name)), both(f"{name}.setpoint"), strict=True)
            _check_control(rig, name, times, *(abs(true - wanted) for true, wanted in values))
    # A sound run that trips too, or is pushed at a limit, may be at the edge of a trip by itself.
    if trip and not sound.trips and trip.time < pushed_at:
        raise Violation("blips", f"mere blips tripped the plant: {trip.message}", trip.time)


def _tells_of_poor_control(rig: Rig, sound: RunSummary, event: Event) -> bool:
    """Whether it is an alarm on a deviation that the true value bears out."""
    name = event.source.partition(".")[0]
    if event.kind != "alarm" or name not in rig.sensors:
        return False
    sensor, scan = rig.sensors[name], round(event.time / rig.period)
    with RunFile(sound.run) as run:
        true, wanted = run[rig.true_column(name)][scan], run[f"{name}.setpoint"][scan]
    off = abs(true - wanted) + _noise(rig, name) > sensor.alarm_deviation
    return bool(off and sensor.alarm_below < true < sensor.alarm_above)


def _noise(rig: Rig, sensor: str) -> float:
    return 2 * rig.settings.simulation.noise.get(sensor, 0.0)


def _check_limit(rig: Rig, name: str, times: Reals, good: Reals, bad: Reals) -> None:
    sensor = rig.sensors[name]
    slack = _KEEP_SHARE * (np.nanmax(good) - np.nanmin(good)) + _noise(rig, name)
    for sign, key in ((1, "keep_below"), (-1, "keep_above")):
        limit, worst, usual = (
            getattr(sensor, key),
            np.nanargmax(sign * bad),
            np.nanargmax(sign * good),
        )
        if sign * bad[worst] > max(sign * limit, sign * good[usual]) + slack:
            reached = f"{name} reached {bad[worst]:.4g} through blips and {good[usual]:.4g} without"
            raise Violation("keep", f"{reached}, with {key} = {limit:g}", float(times[worst]))


def _check_control(rig: Rig, name: str, times: Reals, good: Reals, bad: Reals) -> None:
    """`good` and `bad` are the sizes of the errors."""
    # A switch keeps the plant swinging, and a blip may shift the swings by any time.
    swings = any(actuator.switch for actuator in rig.actuators.values()) or any(
        loop.controller["type"] == "on-off" for loop in rig.settings.loops.values()
    )
    late = max(len(good) // 10 * swings, _LATE_SCANS)
    usual = maximum_filter1d(np.nan_to_num(good), 2 * late + 1)
    worst = np.argmax(np.nan_to_num(bad - _SLOWER * usual))
    if bad[worst] - _SLOWER * usual[worst] > _BAND * span(rig, name) + _noise(rig, name):
        errors = f"{bad[worst]:.3g} off its setpoint through blips, and {usual[worst]:.3g} without"
        raise Violation("blips", f"{name} was {errors}", float(times[worst]))
