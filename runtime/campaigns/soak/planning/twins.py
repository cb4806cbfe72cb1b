"""Draws two runs that are alike, except that one is sound and the other has blips."""

import math
import random
from dataclasses import dataclass, replace

from ....rig.rig import Rig
from .draws import FLAWS, OUTAGES, FaultDrawer, dealt
from .plan import Plan, setpoint_command
from .traits import controlled, is_batch, kept, span

_FLAWED_SHARE = 0.5  # of the sensors and read-backs
_LONGEST_BLIP = 4  # scans
_DUTY = 0.1
_SHORTEST_SHARE = 0.5
_LEAST_STRETCHES = 6


@dataclass(frozen=True)
class Twins:
    sound: Plan
    blipping: Plan | None  # None if the rig is meant to trip on a single bad scan
    pushed_at: float  # from when the setpoints press on the `keep_*` limits, if there are any


def draw_twins(rig: Rig, seed: int, duration: float) -> Twins:
    draw = random.Random(f"{seed}:twins")
    drawer, sound = FaultDrawer(rig, draw), Plan()
    for kind in FLAWS:
        signals = [signal for signal in drawer.signals(kind) if draw.random() < _FLAWED_SHARE]
        sound.faults += [drawer.lasting(kind, signal, 0.0, duration) for signal in signals]
    # A batch that leaves its recipe may truly run away.
    for sensor in () if is_batch(rig) else controlled(rig):
        value = draw.uniform(*rig.profiles[sensor].extremes())
        sound.script.append((duration / 2, setpoint_command(rig, sensor, value)))
    pushed_at = math.inf
    if kept(rig) and controlled(rig):
        pushed_at = 0.7 * duration
        _push(rig, sound, pushed_at, draw)

    patience = min(rig.settings.safety.hold_for, rig.watchdog - rig.period)
    if (longest := min(math.ceil(patience / rig.period - 1e-9) - 1, _LONGEST_BLIP)) < 1:
        return Twins(sound, None, pushed_at)
    # The scan cannot tell `sensor-nan` from `sensor-bad`.
    cards = [(k, signal) for k in OUTAGES if k != "sensor-nan" for signal in drawer.signals(k)]
    stretches, deck, blips = max(len(cards), _LEAST_STRETCHES), dealt(cards, draw), []
    for index in range(stretches):
        first, last = (
            math.floor(duration / rig.period * i / stretches) for i in (index, index + 1)
        )
        times = (first + 1) * rig.period, last * rig.period
        # The shortest blips come most often, which is hardest on whatever they restart.
        scans = 1 if draw.random() < _SHORTEST_SHARE else draw.randint(1, longest)
        if blip := drawer.flicker(*next(deck), *times, scans, _DUTY):
            blips.append(blip)
    return Twins(sound, replace(sound, faults=sound.faults + blips) if blips else None, pushed_at)


def _push(rig: Rig, plan: Plan, at: float, draw: random.Random) -> None:
    """Send a setpoint past one of the limits, or else the way in which it lies."""
    name = draw.choice(kept(rig))
    limits = [(-1, rig.sensors[name].keep_above), (1, rig.sensors[name].keep_below)]
    sign, limit = draw.choice([(sign, limit) for sign, limit in limits if math.isfinite(limit)])
    if name not in controlled(rig):
        name = draw.choice(controlled(rig))
        limit = rig.profiles[name].extremes()[sign > 0]
    plan.script.append((at, setpoint_command(rig, name, limit + sign * span(rig, name))))
