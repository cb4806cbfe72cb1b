"""Writes a result file whole or not at all."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


def write_whole(path: Path, text: str) -> None:
    """Replace `path` in one step, so that a failure leaves what was there. Raises InputError."""
    with drafted(path) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yield a file to write, which then takes the place of `path`. Raises InputError."""
    draft = path.parent / f".{path.name}.{os.getpid()}.{threading.get_ident()}"
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):
            yield path  # a link, a pipe or a device must stay what it is
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())  # or a power cut could leave it empty under its new name
        draft.replace(path)
    except OSError as error:
        problem = f"cannot be written ({error.strerror})"
        raise InputError(problem, "Choose another place with --out.", file=str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
