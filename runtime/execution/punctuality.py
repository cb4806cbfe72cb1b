"""Keeps the interpreter from delaying a scan, and asks the system for what `[scan]` wants."""

import gc
import sys
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial

from ...config.schema.rig import ScanSettings
from ..host import privileges
from ..host.timers import SWITCH_INTERVAL
from .clocks import Clock, WallClock

_COLLECT_AT = 700  # new objects
_UNPLANNED_AT = 100_000  # Python steps in, should other code make this many between two pauses
_FROZEN_BY_PYTHON = 1_000  # 3.12 starts with a few hundred; a caller's freeze takes far more

_Change = Callable[[], AbstractContextManager[None]]

_sharing = threading.Lock()
_users: Counter[Hashable] = Counter()
_changes: dict[Hashable, ExitStack] = {}


@contextmanager
def punctual(
    clock: Clock, settings: ScanSettings, warn: Callable[[str, str], None]
) -> Iterator[None]:
    """Prepare this thread to scan in real time, and undo it all afterwards.

    `warn` gets the key and the reason of each request that the system refuses.
    """
    if not isinstance(clock, WallClock):
        yield
        return
    with ExitStack() as changed:

        def granted(key: str, owner: Hashable, change: _Change) -> bool:
            try:
                changed.enter_context(_shared((key, owner), change))
            except privileges.RefusedError as refusal:
                warn(f"scan.{key}", f"{refusal} The run goes on without it.")
                return False
            return True

        changed.enter_context(_shared("interpreter", _attentive_interpreter))
        clock.when_idle = _Collector().collect_if_due
        thread = threading.get_ident()
        if settings.lock_memory:
            granted("lock_memory", "process", privileges.locked_memory)
        if settings.cpu is not None:
            granted("cpu", thread, partial(privileges.pinned, settings.cpu))
        if settings.priority is not None:
            real_time = partial(privileges.real_time, settings.priority)
            # Nothing could interrupt a spin at this priority.
            clock.spins = not granted("priority", thread, real_time)
        yield


class _Collector:
    """Collects garbage in Python's own rhythm, but only when called."""

    def __init__(self) -> None:
        self._collections = 0

    def collect_if_due(self) -> None:
        if gc.get_count()[0] >= _COLLECT_AT:
            self._collections += 1
            gc.collect((self._collections % 10 == 0) + (self._collections % 100 == 0))


@contextmanager
def _attentive_interpreter() -> Iterator[None]:
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    # Frozen, the libraries' objects cost a collection nothing. Thawing is all or nothing, though.
    freezes = gc.get_freeze_count() < _FROZEN_BY_PYTHON
    if freezes:
        gc.freeze()
    gc.set_threshold(_UNPLANNED_AT)
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(interval + 1e-9)  # it rounds down to whole microseconds
        gc.set_threshold(*thresholds)
        if freezes:
            gc.unfreeze()


@contextmanager
def _shared(what: Hashable, change: _Change) -> Iterator[None]:
    """Of runs that overlap, the first makes a change and the last undoes it."""
    with _sharing:
        if not _users[what]:
            made = ExitStack()
            made.enter_context(change())
            _changes[what] = made
        _users[what] += 1
    try:
        yield
    finally:
        with _sharing:
            _users[what] -= 1
            if not _users[what]:
                del _users[what]
                _changes.pop(what).close()
