"""Finds a run's channel from its run file. A lock, which dies with the run, shows it is live."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from ..host.kept_lock import KeptLock
from ..host.private_folder import private_folder, private_path


@dataclass(frozen=True)
class Address:
    stem: Path

    @classmethod
    def of(cls, run: Path) -> Self:
        """Raises OSError, or InputError. A copy of a run file has another address."""
        return cls(private_path("run", os.path.normcase(run.resolve()), run.stat().st_ino))

    @property
    def card(self) -> Path:
        """The file that says where to connect, and with which token."""
        return self.stem.with_suffix(".json")

    @property
    def socket(self) -> Path:
        return self.stem.with_suffix(".socket")

    @property
    def lock(self) -> Path:
        return self.stem.with_suffix(".lock")

    def is_live(self) -> bool:
        """Also clears away what a killed run left."""
        if not self.card.exists():
            return False
        try:
            with FileLock(self.lock).acquire(blocking=False):
                self._remove(".json", ".socket")
        except Timeout:
            return True
        self._remove(".lock")
        return False

    def give_up(self, lock: KeptLock) -> None:
        self._remove(".json", ".socket", ".draft")
        lock.release()
        self._remove(".lock")

    def _remove(self, *suffixes: str) -> None:
        for suffix in suffixes:
            with suppress(OSError):
                self.stem.with_suffix(suffix).unlink()


def clear_dead_runs() -> None:
    for card in private_folder().glob("run-*.json"):
        Address(card.with_suffix("")).is_live()
