"""The rule for whatever can fail and come back: a reading, a link, a loop's turn."""

import math
from collections import deque

from ....config.durations import describe
from ...signals import SAME_INSTANT

_WINDOW = 120.0  # seconds, and at least `_LEAST_SCANS`
_LEAST_SCANS = 8
_OFTEN, _MOSTLY = 0.25, 0.6  # shares of the window


class Flicker:
    """Call `note` in every scan; while `calm`, a scan without a failure may be left out.

    `lasting` and `mostly` call for a trip, and `often` for an alarm. Both trips end soon after
    the failures do, so that a reset is possible.
    """

    def __init__(self, hold_for: float, period: float) -> None:
        self.calm = True
        self.lasting = False  # it has failed for `hold_for` without a break
        self.often = False
        self.mostly = False
        self._hold_for = hold_for
        self._quiet = max(hold_for, 2 * period)
        self.span = max(_WINDOW, _LEAST_SCANS * period)  # seconds over which `often` is judged
        self._recent = _Window(self.span)
        # Long enough that one failure within `hold_for` is never most of it.
        self._long = _Window(max(self.span, 2 * (hold_for + period)))
        self._failing_since = math.inf
        self._failed_at = -math.inf

    def note(self, time: float, failed: bool) -> None:
        recent, long = self._recent, self._long
        # A failure stands until the next scan. What has tripped by lasting counts no further.
        if self._failing_since < math.inf and not self.lasting:
            recent.add(self._failed_at, time - self._failed_at)
            long.add(self._failed_at, time - self._failed_at)
        self._failing_since = min(self._failing_since, time) if failed else math.inf
        if failed:
            self._failed_at = time
        self.lasting = time - self._failing_since >= self._hold_for - SAME_INSTANT
        self.often = recent.share(time) >= (_OFTEN / 2 if self.often else _OFTEN)
        if self.mostly and time - self._failed_at > self._quiet:
            long.clear()
        share = long.share(time)
        self.mostly = share >= (_OFTEN if self.mostly else _MOSTLY)
        self.calm = not (failed or share or recent.seconds)

    @property
    def how_often(self) -> str:
        """Such as "30 s of the last 2 min"."""
        window = self._long if self.mostly else self._recent
        return f"{window.seconds:.0f} s of the last {describe(window.span)}"


class _Window:
    def __init__(self, span: float) -> None:
        self.span = span
        self.seconds = 0.0
        self._failures: deque[tuple[float, float]] = deque()  # when, and for how long

    def add(self, time: float, seconds: float) -> None:
        self._failures.append((time, seconds))
        self.seconds += seconds

    def clear(self) -> None:
        self._failures.clear()
        self.seconds = 0.0

    def share(self, time: float) -> float:
        failures = self._failures
        while failures and failures[0][0] < time - self.span - SAME_INSTANT:
            self.seconds -= failures.popleft()[1]
        if not failures:
            self.clear()
        return round(self.seconds / self.span, 9)
