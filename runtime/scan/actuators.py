"""Range and rate limits, in one place for every controller and for the operator."""

import math
from collections.abc import Sequence

from ...config.schema.rig import ActuatorSettings

_FOLLOW_SHARE = 0.05  # of an actuator's range, where the rig gives no `follow_within`


def follow_within(actuator: ActuatorSettings) -> float:
    return actuator.follow_within or _FOLLOW_SHARE * (actuator.range[1] - actuator.range[0])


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
            max(follow_within(a), step) for a, step in zip(settings, self.resolutions, strict=True)
        ]
        self.written = list(self.safe)  # the last acknowledged write
        self.demands = list(self.safe)
        self._sent: list[float] = []  # the latest move, whatever became of it
        self.unsure: set[int] = set()  # not to be moved in this scan, for their devices' sake
        self._lost_moves: dict[int, int] = {}  # in a row
        self._holding: set[int] = set()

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

    def track(self, actuators: Sequence[int], readbacks: Sequence[float]) -> None:
        """Stay where their PLC has put them, so that its handing them over is no bump."""
        self.written = self.written[:]
        for index in actuators:
            if math.isfinite(found := readbacks[index]):
                low, high, _ = self._limits[index]
                self.written[index] = min(max(found, low), high)
            if index in self.shares:
                self.shares[index] = self.safe[index]
            self._lost_moves.pop(index, None)
        self.hold(actuators)

    def hold(self, actuators: Sequence[int]) -> None:
        for index in actuators:
            self.demands[index] = self.shares.get(index, self.written[index])

    def limit(self, tripped: bool) -> list[float]:
        """Return the demands within range, and within one scan's travel of the last write."""
        if tripped:
            self.demands, self._sent = self.safe[:], []
            return self.safe
        outputs = self.demands[:]
        for index, (low, high, travel) in enumerate(self._limits):
            value, last = outputs[index], self.written[index]
            if not (low <= value <= high and -travel <= value - last <= travel):
                outputs[index] = min(max(value, low, last - travel), high, last + travel)
        if self.unsure or self._lost_moves:
            self._keep_unsure(outputs)
        self._sent = outputs
        return outputs

    def drop_lost_move(self) -> None:
        self._sent = []

    def _keep_unsure(self, outputs: list[float]) -> None:
        """Put back the last write, or repeat a lost move, so that no pattern loses them all."""
        lost, unsure = self._lost_moves, self.unsure
        for index in lost.keys() - unsure - self._holding:
            del lost[index]
        for index in unsure:
            lost[index] = lost.get(index, 0) + (index not in self._holding)
            outputs[index] = (self._sent if self._sent and lost[index] > 1 else self.written)[index]
        self._holding = set(unsure)
