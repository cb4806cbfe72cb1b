"""Judges whether a run is live, stalled or over."""

import math
import threading
from time import monotonic
from typing import Any

from ...config.errors import InputError
from ..channel.client import LiveRun
from ..host.kept_lock import LOOK_EVERY
from .history import History

_FRESH_FOR = 0.2  # seconds; however many pages are open, the run is asked no more often
_ANSWER_WITHIN = 2.0  # seconds
_STALLED_AFTER = 3  # scan periods without a scan, and at least as many seconds


class Watch:
    """Any thread may use it."""

    def __init__(self, run: LiveRun, history: History) -> None:
        self._run = LiveRun(run.path, timeout=_ANSWER_WITHIN)
        self._history = history
        self._asking = threading.Lock()
        self._asked = -math.inf
        self._scanned = monotonic()
        self._gone_since = math.inf
        self._state: dict[str, Any] = {"condition": "stalled", "status": None}

    def state(self) -> dict[str, Any]:
        """Return the `condition`, the latest `status` known, and for an end its `message`."""
        with self._asking:
            over = self._state["condition"] not in ("live", "stalled")
            if not over and (monotonic() - self._asked >= _FRESH_FOR or not self._run.live):
                self._state = self._state | self._look()
                self._asked = monotonic()
            return self._state

    def _look(self) -> dict[str, Any]:
        try:
            status = self._run.status()
        except InputError:
            return {"condition": "stalled"} if self._run.live else self._ending()
        self._gone_since = math.inf
        timing, before = status["timing"], self._state["status"]
        # A virtual clock stands still with its run, so `age` alone does not show a stall.
        if not before or timing["scans"] != before["timing"]["scans"]:
            self._scanned = monotonic() - timing["age"]
        allowed = _STALLED_AFTER * max(timing["period"] / timing["speed"], 1.0)
        stalled = monotonic() - self._scanned > allowed
        return {"condition": "stalled" if stalled else "live", "status": status}

    def _ending(self) -> dict[str, Any]:
        try:
            end = self._history.ending()
        except InputError as error:
            return {"condition": "lost", "message": str(error)}
        if end is None:
            # A live run whose temporary files were cleaned away is soon back.
            self._gone_since = min(self._gone_since, monotonic())
            gone = monotonic() - self._gone_since > 2 * LOOK_EVERY
            return {"condition": "killed" if gone else "stalled"}
        return {"condition": "ended" if end.kind == "end" else "failed", "message": end.message}
