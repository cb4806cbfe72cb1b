"""Judges whether a reading can be believed."""

import math
from collections import deque
from itertools import accumulate, pairwise
from operator import sub

from ...controllers.clamping import clamp
from ..signals import GOOD, SAME_INSTANT
from .board import Board
from .loop import Loop

# Shares of its range by which an output must move before a reading has to answer.
_PUSH, _PUSH_OFF_SETPOINT = 0.05, 0.01
_CHANGES = 16  # of a reading, that are kept to judge how it came to a stop


class Sensor:
    def __init__(self, name: str, board: Board, loops: list[Loop]) -> None:
        settings = board.rig.sensors[name]
        self._low, self._high = settings.valid
        self._stillness = (
            Stillness(name, board, loops) if settings.frozen_after < math.inf else None
        )

    def quality(self, time: float, value: float) -> str:
        """Judge a reading that its device has called good."""
        if not self._low < value < self._high:
            if not math.isfinite(value):
                return "not a number"
            if not self._low <= value <= self._high:
                return "outside valid range"
        return "frozen" if self._stillness and self._stillness.is_frozen(time, value) else GOOD


class Stillness:
    """A reading is frozen once it has stood for `frozen_after` although it should have moved.

    It should if it was noisy or in full swing as it stopped, or if its outputs have moved since.
    A coarse reading at rest does neither. Once frozen, it stays so until it changes.
    """

    def __init__(self, name: str, board: Board, loops: list[Loop]) -> None:
        rig = board.rig
        self._board, self._sensor = board, list(rig.sensors).index(name)
        settings = rig.sensors[name]
        self._after, self._kept = settings.frozen_after, (settings.keep_above, settings.keep_below)
        self._loops = [loop for loop in loops if self._sensor in loop.sensors]
        plans = [rig.loops[loop.name] for loop in self._loops]
        # What moves it: its loop's actuators or inner setpoint, or without a loop any actuator.
        self._actuators = (
            [i for p in plans for i in p.actuators] if plans else range(len(rig.actuators))
        )
        self._inner = [plan.inner_sensor for plan in plans if plan.inner_sensor is not None]
        actuators, sensors = list(rig.actuators.values()), list(rig.sensors.values())
        ranges = [actuators[i].range for i in self._actuators]
        ranges += [sensors[i].setpoint_range for i in self._inner]
        self._spans = [high - low for low, high in ranges]
        self._answer_time = rig.period * max((plan.scans for plan in plans), default=1)
        # Time, value, outputs and setpoints at each change.
        self._changes: deque[tuple[float, float, list[float], list[float]]] = deque(maxlen=_CHANGES)
        self._value, self._step = math.nan, math.inf  # the least change ever seen
        self._rest: list[tuple[float, float]] | None = None  # where the outputs left it standing
        self._doubted_since = math.inf
        self._lively = self._frozen = False
        self._run = 0  # of scans in which it has changed without a break
        self._has_noise = False  # which a fast move hides

    def is_frozen(self, time: float, value: float) -> bool:
        board = self._board
        if value != self._value:
            if (step := abs(value - self._value)) < self._step:
                self._step = step
            self._changes.append((time, value, board.actuators.written, board.setpoints.values))
            self._run = self._run + 1 if self._rest is None else 1
            if not (self._has_noise or self._run % _CHANGES):
                self._has_noise = self._was_noisy()
            self._value, self._rest, self._frozen = value, None, False
            return False
        if not self._frozen:
            self._weigh(time)
        return self._frozen

    def _weigh(self, time: float) -> None:
        board, (changed_at, _, *before) = self._board, self._changes[-1]
        outputs = self._outputs(board.actuators.written, board.setpoints.values)
        if self._rest is None:
            stops_dead = self._has_noise and self._run >= _CHANGES
            self._lively = stops_dead or self._was_noisy() or self._was_in_full_swing()
            self._doubted_since = changed_at if self._lively else math.inf
        if self._rest is None or time <= changed_at + self._answer_time + SAME_INSTANT:
            # A loop's answer to the last change is part of that change.
            earlier = self._outputs(*before) if len(self._changes) > 1 else outputs
            pairs = zip(earlier, outputs, strict=True)
            self._rest = [(min(old, new), max(old, new)) for old, new in pairs]
        if not self._lively:
            share = _PUSH_OFF_SETPOINT if self._is_at_setpoint() is False else _PUSH
            if not any(
                max(low - output, output - high) > share * span
                for output, (low, high), span in zip(outputs, self._rest, self._spans, strict=True)
            ):
                self._doubted_since = math.inf
            elif not board.trip:  # the safe values may well leave a cold plant as it is
                began = max(time - 2 * board.rig.period, changed_at)
                self._doubted_since = min(self._doubted_since, began)
        self._frozen = time - self._doubted_since >= self._after - SAME_INSTANT

    def _outputs(self, written: list[float], setpoints: list[float]) -> list[float]:
        return [*(written[i] for i in self._actuators), *(setpoints[i] for i in self._inner)]

    @property
    def _resolution(self) -> float:
        return max(self._step, abs(self._value) * 2.0**-22) if self._step < math.inf else 0.0

    def _is_at_setpoint(self) -> bool | None:
        """None while no loop is trying to bring it there."""
        if not any(loop.acts_through for loop in self._loops):
            return None
        goal = clamp(self._board.setpoints.values[self._sensor], *self._kept)
        return abs(goal - self._value) <= 1.01 * self._resolution

    def _was_noisy(self) -> bool:
        """More than the chatter of a reading between two steps, at rest or on its way."""
        times, values, *_ = zip(*self._changes, strict=True)
        steps = [new - old for old, new in pairwise(values)]
        turns = sum(old * new < 0 for old, new in pairwise(steps))
        brisk = times[-1] - times[0] <= 2.5 * _CHANGES * self._board.rig.period
        rise = max(map(sub, values, accumulate(values, min)))
        fall = max(map(sub, accumulate(values, max), values))
        return brisk and turns >= 6 and min(rise, fall) > 1.5 * self._resolution

    def _was_in_full_swing(self) -> bool:
        """A reading that comes to rest slows down first, unless its drive has just been shut."""
        written, safe = self._board.actuators.written, self._board.actuators.safe
        times, values, outputs, _ = zip(*self._changes, strict=True)
        moved = [i for i in self._actuators if any(then[i] != written[i] for then in outputs)]
        pace = max(self._after / 4, 2 * self._board.rig.period)
        slow = len(times) < 7 or any(new - old > pace for old, new in pairwise(times[-7:]))
        steps = [new - old for old, new in pairwise(values)]
        shut = any(written[i] == safe[i] for i in moved)
        if slow or (shut and _is_one_way(steps[-6:])):
            return False
        large = [abs(step) > 4 * self._resolution for step in steps[-6:]]
        if sum(large) > 2 and any(large[-2:]):  # two may be a spike
            return True
        # A loop that backs off can stop a short climb sharply.
        climb = steps[-12:] if moved else steps[-6:]
        one_way = _is_one_way(climb) and (len(climb) == 12 or not moved)
        mean = (values[-1] - values[-7]) / (times[-1] - times[-7])
        last = steps[-1] / (times[-1] - times[-2])
        return one_way and abs(last) > 0.6 * abs(mean) and not self._is_at_setpoint()


def _is_one_way(steps: list[float]) -> bool:
    return min(steps) > 0 or max(steps) < 0
