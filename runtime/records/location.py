"""Where a run file goes. An existing one is never replaced unless that was asked for."""

import os
import re
import sqlite3
from contextlib import closing
from datetime import datetime
from itertools import count
from pathlib import Path

from ...config.errors import InputError
from ..host.folders import sqlite_uri
from .layout import APPLICATION_ID

_HEADER = 72  # bytes, up to the end of SQLite's application id


def is_run_file(path: Path) -> bool:
    """A damaged one counts too."""
    if not os.path.isfile(path):  # noqa: PTH113 (which would raise in a closed folder)
        return False
    try:
        # Through SQLite: to close the file in any other way drops this process's locks on it.
        address = sqlite_uri(path.resolve(), "ro")
        with closing(sqlite3.connect(address, timeout=1, uri=True)) as database:
            return bool(database.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID)
    except sqlite3.Error as error:
        return error.sqlite_errorname.startswith("SQLITE_BUSY") or _has_header(path)


def _has_header(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER)
    except OSError:
        return False
    return header.startswith(b"SQLite format 3") and header[68:] == APPLICATION_ID.to_bytes(4)


def refuse_run_file(out: Path) -> None:
    """Raise InputError if a result at `out` would take the place of a run."""
    if is_run_file(out):
        raise InputError("is a run file", "Choose another --out.", file=str(out))


def check_free(out: str | os.PathLike[str] | None, overwrite: bool) -> None:
    """Raise InputError now, before the plant is touched, if `claim` would refuse `out`."""
    if out is None or not os.path.lexists(out):
        return
    path = Path(out)
    if not overwrite:
        raise InputError(
            "exists already", "Choose another --out, or add --overwrite.", file=str(out)
        )
    if not is_run_file(path):
        raise InputError("exists, and is not a run file", "Choose another --out.", file=str(out))
    try:
        # This needs the file to itself, and folds in the log of a run that was killed.
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.OperationalError:
        raise InputError("is in use", "Choose another --out.", file=str(out)) from None
    except sqlite3.DatabaseError:
        pass  # damaged, and about to be replaced


def claim(out: str | os.PathLike[str] | None, rig_name: str, overwrite: bool) -> Path:
    """Create an empty file at `out`, or a new one in `runs/`. Raises InputError."""
    check_free(out, overwrite)
    stem = re.sub(r"[^\w.-]", "_", rig_name) + f"-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        path = Path(out or f"runs/{stem}{f'-{attempt}' if attempt > 1 else ''}.sqlite")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if out and overwrite:
                path.unlink(missing_ok=True)
            path.touch(exist_ok=False)
            break
        except OSError as error:
            if out or not os.path.lexists(path):
                problem = f"cannot be created ({error.strerror})"
                raise InputError(problem, "Choose another --out.", file=str(path)) from None
    return path
