"""The folder, closed to other users, where live runs keep their locks and their addresses."""

import hashlib
import os
import stat
import sys
from pathlib import Path

from platformdirs import user_runtime_path

from ...config.errors import InputError

_VARIABLE = "REACTORLOOP_RUNTIME"


def private_folder() -> Path:
    """Return the folder, making it if need be. Raises InputError if others can get into it."""
    return made_private(Path(os.environ.get(_VARIABLE) or _default()).absolute())


def made_private(folder: Path) -> Path:
    remedy = f"Remove it, or name another folder in {_VARIABLE}."
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.lstat()
    except OSError as error:
        raise InputError(f"cannot be used ({error.strerror})", remedy, file=str(folder)) from None
    if sys.platform != "win32":
        mine = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
        if not mine or found.st_mode & 0o077:
            raise InputError("is not private to this user", remedy, file=str(folder))
    return folder


def private_path(prefix: str, *identity: object) -> Path:
    """Return a short path in the folder, the same for the same identity."""
    digest = hashlib.sha256(ascii(identity).encode()).hexdigest()
    return private_folder() / f"{prefix}-{digest[:24]}"


def _default() -> Path:
    if sys.platform == "win32":
        return user_runtime_path("reactorloop", appauthor=False)
    # Not TMPDIR or XDG_RUNTIME_DIR: a service and a login must agree, and a logout empties one.
    return Path(f"/tmp/reactorloop-{os.getuid()}")
