"""A lock that outlasts the system's cleaning of old temporary files."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ...config.errors import InputError
from .private_folder import made_private

LOOK_EVERY = 1.0  # seconds
_OLD = 3600.0  # seconds; cleaners wait for days


class KeptLock:
    """Held from the start, and freed by the system if the process dies. Raises filelock.Timeout."""

    def __init__(self, path: Path, timeout: float = 0) -> None:
        self._path = path
        self._lock = FileLock(path, thread_local=False)
        self._take(timeout)

    def restore(self) -> None:
        """Lock a new file if ours is gone. Raises OSError or InputError; it can be tried again."""
        if not self._lock.is_locked or kept_young(self._path) != self._inode:
            made_private(self._path.parent)
            self._lock.release()
            self._take(0)

    def release(self) -> None:
        self._lock.release()

    def _take(self, timeout: float) -> None:
        self._lock.acquire(timeout=timeout)
        self._inode = kept_young(self._path)


def kept_young(path: Path) -> int | None:
    """Keep a file from looking unused. Return its inode, or None if it is gone."""
    try:
        found = path.stat()
        if time.time() - found.st_mtime > _OLD:
            with suppress(PermissionError):
                os.utime(path)
    except FileNotFoundError:
        return None
    return found.st_ino


@contextmanager
def kept_lock(path: Path) -> Iterator[None]:
    """Hold a lock, with a thread that restores it. Raises filelock.Timeout if another has it."""
    lock, done = KeptLock(path), threading.Event()

    def keep() -> None:
        while not done.wait(LOOK_EVERY):
            with suppress(OSError, InputError):
                lock.restore()

    keeper = threading.Thread(target=keep, name="lock", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        lock.release()
