"""The finished cases of an unfinished campaign, a line each, in the user's cache."""

import json
import logging
from contextlib import suppress
from typing import Any, BinaryIO

from ..designs.store import cache_folder

_log = logging.getLogger("reactorloop")


class Journal:
    """A campaign goes on without one that cannot be written."""

    def __init__(self, identity: str) -> None:
        self._path = cache_folder() / "campaigns" / f"{identity[:32]}.jsonl"
        self._file: BinaryIO | None = None
        self._failed = False

    def finished(self, cases: int) -> dict[int, Any]:
        """Return the results that are kept, by the position of their case."""
        results = {}
        with suppress(OSError), self._path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError):  # a line that was cut short
                    index, result = json.loads(line)
                    if index in range(cases):
                        results[index] = result
        return results

    def add(self, index: int, result: str) -> None:
        try:
            if self._file is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self._path.open("ab", buffering=0)
            # The line end comes first, to close a line that was cut short.
            self._file.write(f"\n[{index}, {result}]".encode())
        except OSError as error:
            if not self._failed:
                _log.warning("Finished cases are not kept, so there is no resuming: %s", error)
            self._failed = True

    def discard(self) -> None:
        self.close()
        with suppress(OSError):
            self._path.unlink()

    def close(self) -> None:
        if self._file:
            self._file.close()
