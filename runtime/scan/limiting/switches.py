"""Turns a share of an actuator's range into on and off."""

import math

from ....config.schema.rig import ActuatorSettings


class Switch:
    """Goes to the nearer end, or with a `cycle` gives one pulse in each. Times count in scans.

    What a pulse cannot give, through rounding, `min_on` or `min_off`, is owed to the next.
    """

    def __init__(self, settings: ActuatorSettings, period: float) -> None:
        self._off, self._on = settings.range
        self.cycle = round(settings.cycle / period) if settings.cycle else 0
        self._min_on = math.ceil(settings.min_on / period - 1e-9)
        self._min_off = math.ceil(settings.min_off / period - 1e-9)
        self._is_on = False
        self._since = -math.inf  # the tick at which it last changed
        self._began = 0  # the tick at which this cycle did
        self._owed = 0.0
        self._pulsed: bool | None = None  # what the last scan asked for, if it gave pulses

    def output(self, tick: int, share: float, standing: float, at_once: bool) -> float:
        """Return the end to write. A move `at_once`, as to safe, waits for nothing."""
        is_on = self._nearer_on(standing)
        if is_on != self._is_on:
            self._is_on, self._since = is_on, tick - 1 if tick else -math.inf
        part = (share - self._off) / (self._on - self._off)
        if pulses := self.cycle and 0 < part < 1:
            # After a write that was lost, the pulse is still owed, and may begin late.
            lost = 0 if self._pulsed is None else self._pulsed - is_on
            self._owed += lost
            wanted = self._pulse(tick, part, may_begin=lost > 0)
        else:
            wanted, self._owed, self._began = self._nearer_on(share), 0.0, tick + 1
        if at_once or tick - self._since >= (self._min_on if is_on else self._min_off):
            is_on = wanted
        self._pulsed = is_on if pulses else None
        if pulses:
            self._owed = min(max(self._owed + part - is_on, -self.cycle), self.cycle)
        return self._on if is_on else self._off

    def _nearer_on(self, value: float) -> bool:
        return value > (self._off + self._on) / 2

    def _pulse(self, tick: int, part: float, may_begin: bool) -> bool:
        left = self.cycle - (tick - self._began) % self.cycle
        due = self._owed + part * left  # by the end of this cycle
        if self._is_on:
            return due >= 0.5 or left < self._min_off
        return (may_begin or left == self.cycle) and due >= max(self._min_on, 1) - 0.5
