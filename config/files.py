"""Writes a result file whole or not at all."""

import os
import threading
from contextlib import suppress
from pathlib import Path

from .errors import InputError


def write_whole(path: Path, text: str) -> None:
    """Replace `path` in one step, so that a failure leaves what was there. Raises InputError."""
    draft = path.parent / f".{path.name}.{os.getpid()}.{threading.get_ident()}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        problem = f"cannot be written ({error.strerror})"
        raise InputError(problem, "Choose another place with --out.", file=str(path)) from None
