"""Draws single faults: their signals, sizes, lengths and patterns."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from .....config.schema.events import FAULTS
from .....config.schema.tags import REMOTE
from ....links.plc import reply_timeout
from ....rig.rig import Rig
from ...sweeps.cases import true_tolerances
from .traits import follow_within, span

Card = TypeVar("Card")
Table = dict[str, Any]

PARAMETER_CHANGE = "parameter-change"
FLAWS = ("sensor-coarse", "readback-biased")  # of sound equipment: control must work with them
OUTAGES = ("sensor-bad", "sensor-nan", "link-lost", "write-dropped", "write-unconfirmed")
_LINGERING = (PARAMETER_CHANGE, "sensor-frozen", "sensor-drift", "sensor-detached")
_FLICKERING = (*OUTAGES, "sensor-spike", "link-delayed", "host-stall")
_FLICKERING_SHARE = 0.5  # of those
_ROOM = {"degC": 21.0, "°C": 21.0, "degF": 70.0, "°F": 70.0, "K": 294.0}


@dataclass(frozen=True)
class Drawn:
    kind: str
    signal: str  # or device; empty for every device, and for the host
    start: float
    end: float
    events: Sequence[Table]  # for [simulation]

    @property
    def flickers(self) -> bool:
        return "every" in self.events[0]


def dealt(cards: Sequence[Card], draw: random.Random) -> Iterator[Card]:
    """Deal from a shuffled deck, so that even a short soak meets every card."""
    while True:
        yield from draw.sample(cards, len(cards))


class FaultDrawer:
    def __init__(self, rig: Rig, draw: random.Random) -> None:
        self._rig, self._random = rig, draw
        self._tolerances = true_tolerances(rig)
        kinds = [kind for kind in FAULTS if self.signals(kind)]
        self.kinds = dealt([*kinds, *[PARAMETER_CHANGE] * bool(self._tolerances)], draw)

    def signals(self, kind: str) -> list[str]:
        """Return what a fault can strike. An empty name is the host, or every device."""
        settings = self._rig.settings
        lenders = [one for one in settings.all_devices.values() if REMOTE in one.status_tags]
        parts = {"sensor": list(self._rig.settings.measured), "actuator": list(self._rig.actuators)}
        parts |= {
            "link": ["", *settings.devices],
            "plc": [one.name if one.url else "" for one in lenders],
        }
        return parts.get(FAULTS[kind].strikes, [""])

    def fault(self, kind: str, start: float, end: float, during: Drawn | None = None) -> Drawn:
        """Return one that is over by `end`. If there is room, it begins `during` another."""
        draw, period = self._random, self._rig.period
        flickers = kind in _FLICKERING and draw.random() < _FLICKERING_SHARE
        length = (
            self.spread(0.1, 0.8) * (end - start) if flickers else self._length(kind, end - start)
        )
        length = min(length, end - start)
        at = draw.uniform(during.start, during.end) if during else draw.uniform(start, end - length)
        at = min(at, end - length)
        if kind == PARAMETER_CHANGE:
            return self._parameter_change(at, at + length)
        signal = draw.choice(self.signals(kind))
        if flickers:
            # Each outage is too short to count by itself, or just long enough.
            longest = max(math.ceil(self._rig.settings.safety.hold_for / period), 1)
            scans = 1 if kind == "sensor-spike" else draw.randint(1, longest)
            if repeated := self.flicker(
                kind, signal, at, at + length, scans, draw.uniform(0.05, 0.95)
            ):
                return repeated
        return self.lasting(kind, signal, at, at + length)

    def lasting(self, kind: str, signal: str, start: float, end: float) -> Drawn:
        return Drawn(kind, signal, start, end, [self._event(kind, signal, start, end - start)])

    def flicker(
        self, kind: str, signal: str, start: float, end: float, scans: int, duty: float
    ) -> Drawn | None:
        """Fail for `scans` at a time, in at most `duty` of the time. None if there is no room."""
        period = self._rig.period
        every = max(math.ceil(scans / duty - 1e-9), scans + 1) * period
        if not (times := math.floor((end - start) / every)):
            return None
        event = self._event(kind, signal, start, scans * period) | {"every": every, "times": times}
        return Drawn(kind, signal, start, start + times * every, [event])

    def spread(self, low: float, high: float) -> float:
        return math.exp(self._random.uniform(math.log(low), math.log(high)))

    def _parameter_change(self, start: float, end: float) -> Drawn:
        rig, draw = self._rig, self._random
        name, tolerance = draw.choice(list(self._tolerances.items()))
        changed = rig.model.values[name] + draw.uniform(-tolerance, tolerance)
        values = (start, changed), (end, rig.true_model.values[name])
        events = [{"at": time, "parameters": {name: value}} for time, value in values]
        return Drawn(PARAMETER_CHANGE, name, start, end, events)

    def _event(self, kind: str, signal: str, at: float, lasts: float) -> Table:
        if FAULTS[kind].strikes == "sensor":
            keys = self._for_a_sensor(kind, signal, lasts)
        elif FAULTS[kind].strikes == "actuator":
            keys = self._for_an_actuator(kind, signal, lasts)
        else:
            timeout = reply_timeout(self._rig, self._rig.settings.all_devices.get(signal))
            keys = {"delay": timeout * self.spread(0.2, 2)}
        needed = {k: v for k, v in ({"signal": signal} | keys).items() if k in FAULTS[kind].needs}
        needed |= {"device": signal} if signal and "device" in FAULTS[kind].takes else {}
        return {"at": at, "fault": kind, "lasts": lasts, **needed}

    def _for_a_sensor(self, kind: str, name: str, lasts: float) -> Table:
        rig, draw = self._rig, self._random
        sensor, whole = rig.sensors[name], span(rig, name)
        if kind == "sensor-detached":
            return {"size": min(max(_ROOM.get(sensor.unit, 0.0), sensor.valid[0]), sensor.valid[1])}
        if kind == "sensor-coarse":
            step, noise = whole * self.spread(0.002, 0.02), rig.settings.simulation.noise.get(name)
            # A `frozen_after` that was set for a noisy sensor counts on seeing the noise.
            return {
                "size": min(step, 2 * noise) if noise and sensor.frozen_after < math.inf else step
            }
        scale = whole * draw.choice((-1, 1))
        return {"size": scale * self.spread(0.1, 10), "rate": scale * draw.random() / lasts}

    def _for_an_actuator(self, kind: str, name: str, lasts: float) -> Table:
        actuator, draw = self._rig.actuators[name], self._random
        low, high = actuator.range
        if kind == "readback-biased":
            within = follow_within(actuator)
            return {"size": within * draw.uniform(0.2, 0.9) * draw.choice((-1, 1))}
        scale = (high - low) * self.spread(0.01, 0.3)
        return {"size": scale, "rate": 10 * scale / lasts}

    def _length(self, kind: str, burst: float) -> float:
        rig = self._rig
        if kind in (*_LINGERING, *FLAWS, "plc-local") or "actuator" in kind:
            return burst * self.spread(0.02, 0.3)
        if kind == "sensor-spike":
            return rig.period
        if kind == "host-stall" and self._random.random() < 0.3:
            # Where the PLC and the runtime are likeliest to disagree.
            return rig.watchdog - rig.period * self._random.random()
        return self.spread(rig.period, 2 * rig.watchdog)
