"""The PLC's half of the handshake. `plc-code` prints the same state machine in Structured Text."""

import math
from collections.abc import Collection
from typing import Literal

from ...config.schema.tags import CLAIM, EXPIRED, HEARTBEAT

InCharge = Literal["run", "plc", "safe"]  # the run, the PLC's own control, or the safe values


class Lender:
    """Decides who sets one device's outputs. `tags` are its status tags; times are in seconds.

    Whoever moves the time on calls `expire` at `expires_at`.
    """

    def __init__(self, tags: Collection[str], timeout: float) -> None:
        self.local = False  # the selector
        self.beat_at = math.inf  # when the heartbeat last changed
        self.has_watchdog, self._claims, self._timeout = HEARTBEAT in tags, CLAIM in tags, timeout
        # A latch that the run can neither see nor clear would lock it out.
        self._latches = CLAIM in tags and EXPIRED in tags
        self.restart()
        self.armed = True  # as in a PLC that has been running for long

    def restart(self) -> None:
        self.heartbeat = 0.0
        self.claim = not self._claims
        self.armed = not self.has_watchdog  # whether it has seen a heartbeat since it started
        self.expired = False
        self.expires_at = math.inf
        self._safe_until = -math.inf

    @property
    def remote(self) -> bool:
        return self.claim and self.armed and not (self.expired or self.local)

    def in_charge(self, time: float) -> InCharge:
        if self.remote:
            return "run"
        handed_back = self.armed and not self.claim and time >= self._safe_until
        return "plc" if self.local or handed_back else "safe"

    def beat(self, heartbeat: float, time: float) -> bool:
        """Take a write of the heartbeat, and return whether it has changed."""
        if heartbeat == self.heartbeat:
            return False
        self.heartbeat, self.beat_at, self.armed = heartbeat, time, True
        if self.expired and not self._latches:
            self.expired, self._safe_until = False, time + self._timeout
        if self.claim and self.has_watchdog and not self.expired:
            self.expires_at = time + self._timeout
        return True

    def set_claim(self, claim: bool, time: float) -> None:
        if not self._claims or claim == self.claim:
            return
        if self.expired:
            self.expired, self._safe_until = False, time + self._timeout
        self.claim = claim
        self.expires_at = (
            time + self._timeout if claim and self.has_watchdog and self.armed else math.inf
        )

    def expire(self) -> None:
        self.expired, self.expires_at = True, math.inf
