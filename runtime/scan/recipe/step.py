"""One step of a procedure as it runs: what it does, and what it still waits for."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ....config.durations import describe
from ....config.formulas.history import WINDOWED
from ....config.formulas.parsing import parse
from ....config.schema.procedure import StepSettings
from ...signals import SAME_INSTANT, scan_time
from .dose import Dose
from .orders import Orders

if TYPE_CHECKING:
    from ..board import Board


class Step:
    """Its clocks count scans, and only while the procedure runs."""

    def __init__(
        self, settings: StepSettings, board: "Board", orders: Orders, dose: Dose | None
    ) -> None:
        self.settings, self.dose = settings, dose
        self._board, self._orders = board, orders
        self.begun = False
        self.confirmed = settings.ask is None
        self.scans = 0
        self.overdue_at = settings.timeout  # by its own clock
        self._ramps: dict[str, list[float]] = {}  # where each began, and the scans that it has run
        self._stable = -1  # scans for which `until` has held
        self._holds = not settings.until
        self._until = board.formulas.compile(settings.until) if settings.until else None
        nodes = parse(settings.until or "1").walk()
        # A mean or a slope of a few readings would end the step on their noise.
        self._known_from = max((n.number for n in nodes if n.kind in WINDOWED), default=0.0)

    @property
    def time(self) -> float:
        return self._seconds(self.scans)

    @property
    def question(self) -> str:
        asked = "" if self.confirmed else self.settings.ask
        return (self.dose and self.dose.question) or asked or ""

    def begin(self) -> None:
        settings, orders, self.begun = self.settings, self._orders, True
        orders.overridden -= settings.targets.keys()
        for loop, mode in settings.mode.items():
            orders.switch(loop, mode)
        for name, value in settings.set.items():
            orders.give(name, value)
        if settings.dose:
            orders.forget(settings.dose.actuator)

    def elapse(self) -> None:
        self.scans += 1
        if self._holds:
            self._stable += 1
        for name, ramp in self._ramps.items():
            ramp[1] += name not in self._orders.overridden

    def move_ramps(self) -> None:
        for name, ramp in self.settings.ramp.items():
            if name not in self._ramps:
                if math.isnan(start := self._orders.standing(name)):
                    continue
                self._ramps[name] = [start, 0]
            (start, _), left = self._ramps[name], self._ramp_left(name)
            slope = (ramp.to - start) / ramp.seconds_from(start) if left else 0.0
            self._orders.give(name, ramp.to - slope * left, slope, left)

    def judge(self) -> None:
        """A bad condition waits, and does not wipe the time for which it has held."""
        if self._until:
            known = self._board.time >= self._known_from - SAME_INSTANT
            verdict = self._until() if known else math.nan
            self._holds = abs(verdict) > 0
            if self._holds or verdict == 0:
                self._stable = max(self._stable, 0) if self._holds else -1

    def waits(self) -> dict[str, float]:
        """Return its unmet ends in words, each with the least seconds that it will still take."""
        settings, waits = self.settings, dict[str, float]()
        if self.question:
            waits["the operator to confirm"] = 0.0
        for name, ramp in settings.ramp.items():
            if name not in self._ramps:
                waits[f"a good reading of {name}"] = ramp.over or 0.0
            elif left := self._ramp_left(name):
                held = ", which the operator has taken over" * (name in self._orders.overridden)
                waits[f"the ramp of {name} to {ramp.to:g}{held}"] = left
        if (dose := self.dose) and not dose.done:
            waits[f"the dose of {dose.settings.amount:g} {dose.unit}"] = dose.seconds_left
        if settings.until:
            left = self._left(settings.stable_for, max(self._stable, 0))
            if left or not self._holds:
                stable = f", for {describe(settings.stable_for)}" if settings.stable_for else ""
                waits[settings.until + stable] = left
        if left := self._left(settings.lasts, self.scans):
            waits[f"{describe(settings.lasts)} to pass"] = left
        return waits

    @property
    def is_open_ended(self) -> bool:
        """Whether it waits for something that takes its own time."""
        return bool(self.question) or not self._holds

    def progress(self) -> dict[str, Any]:
        return {
            "begun": self.begun,
            "confirmed": self.confirmed,
            "scans": self.scans,
            "ramps": {name: ramp[:] for name, ramp in self._ramps.items()},
            "dose": self.dose and self.dose.progress(),
        }

    def restore(self, progress: Mapping[str, Any]) -> None:
        """Nobody has watched `until` during the gap, so it must hold afresh."""
        self.begun, self.confirmed = bool(progress["begun"]), bool(progress["confirmed"])
        self.scans = int(progress["scans"])
        self._ramps = {name: list(ramp) for name, ramp in progress["ramps"].items()}
        if self.time >= self.overdue_at:
            self.overdue_at += self.time
        if self.dose:
            self.dose.restore(progress["dose"])

    def _ramp_left(self, name: str) -> float:
        start, scans = self._ramps[name]
        return self._left(self.settings.ramp[name].seconds_from(start), int(scans))

    def _left(self, seconds: float, scans: int) -> float:
        return left if (left := seconds - self._seconds(scans)) > 1000 * SAME_INSTANT else 0.0

    def _seconds(self, scans: int) -> float:
        return scan_time(scans, self._board.rig.period)
