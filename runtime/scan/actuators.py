"""Range and rate limits, in one place for every controller and for the operator."""

import math
from collections.abc import Sequence

from ...config.schema.rig import ActuatorSettings


class Actuators:
    """Moves the outputs towards their `demands`, and keeps track of what the plant really got."""

    def __init__(
        self, settings: Sequence[ActuatorSettings], period: float, resolutions: Sequence[float]
    ) -> None:
        self.safe = [actuator.safe for actuator in settings]
        self._limits = [(*actuator.range, actuator.rate * period) for actuator in settings]
        # No register is finer than a float32.
        self.resolutions = [
            max(step, 2.0**-23 * max(map(abs, actuator.range)))
            for actuator, step in zip(settings, resolutions or [0.0] * len(settings), strict=True)
        ]
        self.written = list(self.safe)  # the last acknowledged write
        self.demands = list(self.safe)

    def take_over(self, readbacks: Sequence[float]) -> None:
        """Begin where the actuators stand, or at the safe value where that is unknown or absurd."""
        self.written = [
            min(max(found, low), high) if 2 * low - high <= found <= 2 * high - low else safe
            for found, safe, (low, high, _) in zip(readbacks, self.safe, self._limits, strict=True)
        ]
        self.demands = list(self.written)

    def applied(self, readbacks: Sequence[float]) -> list[float]:
        """Return the read-backs, or the last write where they are missing or only round it."""
        if readbacks == self.written:
            return self.written
        return [
            found if step < abs(found - written) < math.inf else written
            for found, written, step in zip(readbacks, self.written, self.resolutions, strict=True)
        ]

    def adopt(self, readbacks: Sequence[float]) -> None:
        """Count what another master has set as written, where it is known."""
        self.written = [
            found if math.isfinite(found) else last
            for found, last in zip(readbacks, self.written, strict=True)
        ]

    def hold(self, actuators: Sequence[int]) -> None:
        for index in actuators:
            self.demands[index] = self.written[index]

    def limit(self, tripped: bool, unsure: bool) -> list[float]:
        """Return the demands within range, and within one scan's travel of the last write."""
        if tripped:
            self.demands = self.safe[:]
            return self.safe
        if unsure:
            return self.written[:]
        outputs = self.demands[:]
        for index, (low, high, travel) in enumerate(self._limits):
            value, last = outputs[index], self.written[index]
            if not (low <= value <= high and -travel <= value - last <= travel):
                outputs[index] = min(max(value, low, last - travel), high, last + travel)
        return outputs
