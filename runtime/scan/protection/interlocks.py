"""The causes of a trip that lie between the runtime and the PLC."""

import math

from ...rig.rig import Rig
from ...signals import HEARTBEAT_LIMIT, SAME_INSTANT, Readings, Tell

Cause = tuple[str, str]  # source and message


class Interlocks:
    """Watches the link, both heartbeats, and the PLC's trip input."""

    def __init__(self, rig: Rig, watchdog: float, tell: Tell) -> None:
        self.write_failure = ""  # of the last write
        self.next_heartbeat = 1
        self.expiry = math.inf  # when the PLC's watchdog runs out; the first heartbeat arms it
        self._period = rig.period
        self._hold_for = rig.settings.safety.hold_for
        self._watchdog = watchdog
        self._tell = tell
        self._failing_since: float | None = None
        self._plc_trip = False
        self._plc_heartbeat: float | None = None
        self._plc_heartbeat_at = math.inf

    def heartbeat_sent(self, heartbeat: int, now: float) -> None:
        # An unconfirmed count may have arrived, and to repeat it would not feed the watchdog.
        self.next_heartbeat = (heartbeat + 1) % (HEARTBEAT_LIMIT + 1)
        if not self.write_failure:
            self.expiry = now + self._watchdog

    def cause(self, time: float, now: float, readings: Readings) -> Cause | None:
        """Take in one scan's readings, and return what calls for a trip now."""
        if not readings.failure:  # a lost link does not clear the trip input
            self._plc_trip = readings.trip
        stopped = readings.plc_heartbeat is not None and self._plc_stopped(time, readings)
        failure = readings.failure or self.write_failure
        if (failure or self._failing_since is not None) and self._link_lost(time, failure):
            return "link", f"the link has failed for {self._hold_for:g} s: {failure}"
        if now >= self.expiry:
            gap = now - self.expiry + self._watchdog
            return "watchdog", f"the heartbeat stood still for {gap:.3g} s"
        if self._plc_trip:
            return "plc", "the PLC's trip input is on"
        if stopped:
            gap = time - self._plc_heartbeat_at
            return "plc", f"the PLC's own heartbeat stood still for {gap:.3g} s"
        return None

    def _plc_stopped(self, time: float, readings: Readings) -> bool:
        count = readings.plc_heartbeat
        # NaN differs from everything, and is no sign of life.
        moved = count != self._plc_heartbeat and count is not None and not math.isnan(count)
        if moved or self._plc_heartbeat_at == math.inf:
            self._plc_heartbeat, self._plc_heartbeat_at = count, time
        return time - self._plc_heartbeat_at >= self._watchdog - SAME_INSTANT

    def _link_lost(self, time: float, failure: str) -> bool:
        if not failure:
            self._failing_since = None
            self._tell("link", "link", "the link works again")
            return False
        if self._failing_since is None:
            # A failed write is news from the scan before.
            self._failing_since = time - (self._period if self.write_failure else 0.0)
            self._tell("link", "link", f"the link failed: {failure}")
        return time - self._failing_since >= self._hold_for - SAME_INSTANT
