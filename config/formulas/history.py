"""The functions that remember: `mean`, `slope` and `total`. Each takes one value a scan."""

from collections import deque

MOST_SCANS = 100_000  # in a window


class Total:
    """The integral over seconds. A value counts for the time since the last good one."""

    def __init__(self, period: float) -> None:
        self._period, self.sum = period, 0.0

    def add(self, value: float, scans: int) -> float:
        self.sum += value * scans * self._period
        return self.sum


class Mean:
    """Over the last `window` seconds, or as many as have passed. A gap is bridged by a line."""

    def __init__(self, period: float, window: float) -> None:
        self._period = period
        self._length = max(round(window / period), 1)
        self._values: deque[float] = deque()
        self._sum = self._moment = 0.0  # of the values, and of each times its position
        self._added = 0

    def add(self, value: float, scans: int) -> float:
        """Take a good value, `scans` after the last."""
        if not self._values or scans > self._length:
            self._begin(value)
        else:
            last = self._values[-1]
            for passed in range(1, scans):
                self._push(last + (value - last) * passed / scans)
            self._push(value)
        return self._result()

    def _begin(self, value: float) -> None:
        self._values = deque([value])
        self._add_up()

    def _result(self) -> float:
        return self._sum / len(self._values)

    def _push(self, value: float) -> None:
        values, gone = self._values, 0.0
        if len(values) >= self._length:
            gone = values.popleft()
            self._sum -= gone
            self._moment -= self._sum
        self._sum += value
        self._moment += len(values) * value
        values.append(value)
        self._added += 1
        # Running sums gather rounding, and a huge spike would leave its own behind.
        if self._added >= self._length or abs(gone) > 1e6 * (abs(self._sum) + 1):
            self._add_up()

    def _add_up(self) -> None:
        self._sum, self._added = sum(self._values), 0
        self._moment = sum(position * value for position, value in enumerate(self._values))


class Slope(Mean):
    """Of the least-squares line, per second.

    Before its first value a signal counts as steady, or two noisy readings would make a steep line.
    """

    def __init__(self, period: float, window: float) -> None:
        super().__init__(period, window)
        self._length += 1  # both ends of the window

    def _begin(self, value: float) -> None:
        self._values = deque([value] * self._length)
        self._add_up()

    def _result(self) -> float:
        count = self._length
        spread = count * (count * count - 1) / 12
        return (self._moment - self._sum * (count - 1) / 2) / spread / self._period


WINDOWED: dict[str, type[Mean]] = {"mean": Mean, "slope": Slope}
