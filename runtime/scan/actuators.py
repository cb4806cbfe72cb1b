"""Range and rate limits, in one place for every controller and for the operator."""

import math
from collections.abc import Sequence

from ...config.schema.rig import ActuatorSettings

_FOLLOW_SHARE = 0.05  # of an actuator's range, where the rig gives no `follow_within`


class Actuators:
    """Moves the outputs towards their `demands`, and keeps track of what the plant really got."""

    def __init__(
        self, settings: Sequence[ActuatorSettings], period: float, resolutions: Sequence[float]
    ) -> None:
        self.safe = [a.safe_from(a.range[0]) for a in settings]  # one that holds moves along
        self._limits = [(*actuator.range, actuator.rate * period) for actuator in settings]
        # No register is finer than a float32.
        self.resolutions = [
            max(step, 2.0**-23 * max(map(abs, actuator.range)))
            for actuator, step in zip(settings, resolutions or [0.0] * len(settings), strict=True)
        ]
        # A coil or a Boolean node has no finer step than its whole range.
        self.switched = [
            bool(a.switch or a.cycle) or step >= 0.999 * (a.range[1] - a.range[0])
            for a, step in zip(settings, self.resolutions, strict=True)
        ]
        self.resolutions = [
            min(step, (a.range[1] - a.range[0]) / 4) if switched else step
            for a, step, switched in zip(settings, self.resolutions, self.switched, strict=True)
        ]
        # Of each actuator with a `cycle`: the share that its pulses give.
        self.shares = {index: self.safe[index] for index, a in enumerate(settings) if a.cycle}
        self.scripted: set[int] = set()  # whose demand a recipe has set, and not the operator
        self.pinned: dict[int, str] = {}  # "low" or "high", where a moving limit holds one back
        # How far a read-back may be from the write, as by its calibration, and still follow it.
        self.follow_within = [
            max(a.follow_within or _FOLLOW_SHARE * (a.range[1] - a.range[0]), step)
            for a, step in zip(settings, self.resolutions, strict=True)
        ]
        self.written = list(self.safe)  # the last acknowledged write
        self.demands = list(self.safe)
        self._sent: list[float] = []  # the latest move, whatever became of it
        self._lost_moves = 0  # in a row
        self._holding = False

    def take_over(self, readbacks: Sequence[float]) -> None:
        """Begin where the actuators stand, or at the safe value where that is unknown or absurd."""
        self.written = [
            min(max(found, low), high) if 2 * low - high <= found <= 2 * high - low else safe
            for found, safe, (low, high, _) in zip(readbacks, self.safe, self._limits, strict=True)
        ]
        self.demands = self.as_shares(self.written)[:]  # one look at a pulse tells no share

    def as_shares(self, outputs: list[float]) -> list[float]:
        """Return outputs as a law sees them: pulses count as their share."""
        if not self.shares:
            return outputs
        return [self.shares.get(index, output) for index, output in enumerate(outputs)]

    def applied(self, readbacks: Sequence[float]) -> list[float]:
        """Return the read-backs, or the last write where they are missing or follow it."""
        if readbacks == self.written:
            return self.written
        return [
            found if near < abs(found - written) < math.inf else written
            for found, written, near in zip(
                readbacks, self.written, self.follow_within, strict=True
            )
        ]

    def adopt(self, readbacks: Sequence[float]) -> None:
        """Count what another master has set as written, where it is known."""
        self.written = [
            found if math.isfinite(found) else last
            for found, last in zip(readbacks, self.written, strict=True)
        ]

    def hold(self, actuators: Sequence[int]) -> None:
        for index in actuators:
            self.demands[index] = self.shares.get(index, self.written[index])

    def limit(self, tripped: bool, unsure: bool) -> list[float]:
        """Return the demands within range, and within one scan's travel of the last write."""
        if tripped:
            self.demands, self._sent = self.safe[:], []
            return self.safe
        if unsure:
            return self._held()
        if not self._holding:
            self._lost_moves = 0
        self._holding = False
        outputs = self.demands[:]
        for index, (low, high, travel) in enumerate(self._limits):
            value, last = outputs[index], self.written[index]
            if not (low <= value <= high and -travel <= value - last <= travel):
                outputs[index] = min(max(value, low, last - travel), high, last + travel)
        self._sent = outputs
        return outputs

    def drop_lost_move(self) -> None:
        self._sent = []

    def _held(self) -> list[float]:
        """Return the last write, or repeat a lost move, so that no pattern loses them all."""
        self._lost_moves += not self._holding
        self._holding = True
        return (self._sent if self._sent and self._lost_moves > 1 else self.written)[:]
