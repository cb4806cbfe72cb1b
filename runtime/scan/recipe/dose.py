"""Feeds an amount, counted by the pump or by a balance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ....config.durations import describe
from ....config.schema.procedure import DoseSettings, flow_unit
from ...signals import GOOD
from .balance import Balance, Scatter, Tally

if TYPE_CHECKING:
    from ..controls import Controls


class Dose:
    def __init__(
        self, settings: DoseSettings, controls: "Controls", scatters: Mapping[int, Scatter]
    ) -> None:
        rig = controls.rig
        self.settings, self._board = settings, controls.board
        self.pump = list(rig.actuators).index(settings.actuator)
        self._constraint = controls.constraints[self.pump]
        self.unit, self._seconds = flow_unit(rig.actuators[settings.actuator].unit) or ("", 1.0)
        self._tally = Tally()
        self._balance: Balance | None = None
        if settings.counted_by:
            self._sensor = list(rig.sensors).index(settings.counted_by)
            flow, scatter = settings.rate / self._seconds, scatters[self._sensor]
            self._balance = Balance(settings, flow, rig.period, scatter, self._tally)
        self.done = False
        self.feeding = False
        self._paused = False  # since the balance was last believed
        self._gap: list[float] = []  # its seconds, and what went in then by our own estimate
        self._left_at = 0.0  # the flow at which an earlier run has left the pump

    @property
    def amount(self) -> float:
        return self._balance.count if self._balance else self._tally.pumped

    @property
    def seconds_left(self) -> float:
        left = 0.0 if self.done else max(self.settings.amount - self.amount, 0.0)
        return left / self.settings.rate * self._seconds

    @property
    def question(self) -> str:
        if not self._gap:
            return ""
        seconds, guess = self._gap
        return (
            f"What went in during the gap of {describe(seconds)}? About {guess:.3g} {self.unit} "
            f"should have, which makes {self.amount:.4g} {self.unit}. Confirm that, or give the "
            "amount with `step confirm AMOUNT`"
        )

    def answer(self, amount: float | None) -> None:
        if amount is not None:
            self._tally.pumped += amount - self._gap[1]
        self._gap = []

    def elapse(self, applied: Sequence[float]) -> None:
        self._add(applied[self.pump] * self._board.rig.period / self._seconds)

    def move(self) -> str:
        """Count, and set the pump. Return why the dose cannot go on, if it cannot."""
        if self._gap:
            return ""
        if self._balance and (fault := self._weigh(self._balance)):
            return "" if self.done else f"{self.settings.counted_by} {fault}"
        settings, actuators = self.settings, self._board.actuators
        left = settings.amount - self.amount
        if self.done or left <= 1e-9 * settings.amount:
            self.done = True
            self.stop(pausing=False)
            return ""
        rate = settings.rate
        if not (self._balance or actuators.switched[self.pump]):
            rate = min(rate, left * self._seconds / self._board.rig.period)
        actuators.demands[self.pump], self.feeding = rate, True
        actuators.scripted.add(self.pump)
        return ""

    def stop(self, pausing: bool = True) -> None:
        if self.feeding or not self.done:
            self._constraint.shut()
        self._board.actuators.scripted.discard(self.pump)
        self.feeding, self._paused = False, pausing

    def progress(self) -> dict[str, Any]:
        tally = {name: x if math.isfinite(x) else None for name, x in asdict(self._tally).items()}
        flow = self._board.actuators.as_shares(self._board.actuators.written)[self.pump]
        return {"tally": tally, "done": self.done, "gap": self._gap, "flow": flow}

    def restore(self, progress: Mapping[str, Any]) -> None:
        for name, value in progress["tally"].items():
            setattr(self._tally, name, math.nan if value is None else value)
        self.done, self._gap = bool(progress["done"]), list(progress["gap"])
        self._left_at, self._paused = float(progress["flow"]), True

    def account_for_gap(self, seconds: float, held_for: float) -> None:
        """In a resumed run's first scan. A pump that still runs has done so all the time."""
        if self.done:
            return
        found = self._board.actuators.written[self.pump]
        ran = seconds if found > self._board.actuators.follow_within[self.pump] else held_for
        guess = self._left_at * min(ran, seconds) / self._seconds
        self._add(guess)
        self._tally.doubt += max(self.settings.rate * seconds / self._seconds - guess, 0.0)
        if not self._balance:
            earlier = self._gap or [0.0, 0.0]
            self._gap = [earlier[0] + seconds, earlier[1] + guess]

    def _add(self, amount: float) -> None:
        self._tally.pumped += amount
        self._tally.unseen += amount

    def _weigh(self, balance: Balance) -> str:
        board = self._board
        reading, quality = board.readings[self._sensor], board.qualities[self._sensor]
        if quality != GOOD:
            return f"is bad: {quality}"
        if self._paused and not self.done and not balance.rejoin(reading):
            name, counts = self.settings.counted_by, f"{self.amount:.5g} {self.unit}"
            news = f"{name} has been moved, so it counts on from {counts} at its present reading"
            board.tell("warning", "procedure", news)
        self._paused = False
        return balance.take(reading)
