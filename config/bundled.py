"""The rigs that ship with the package. Each is complete, and its first line describes it."""

import os
from pathlib import Path

from .errors import InputError, unknown


def bundled_rigs() -> dict[str, Path]:
    files = Path(__file__).with_name("rigs").glob("*.toml")
    return dict(sorted((path.stem, path) for path in files))


def describe_rig(name: str) -> str:
    return bundled_rigs()[name].read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def copy_rig(name: str, file: str | os.PathLike[str]) -> None:
    """Write a bundled rig, with its comments, to a new file. Raises InputError."""
    rigs = bundled_rigs()
    if name not in rigs:
        raise unknown("bundled rig", name, rigs)
    path = Path(file)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as copy:
            copy.write(rigs[name].read_bytes())
    except OSError as error:
        problem = f"cannot be created ({error.strerror})"
        raise InputError(problem, "Choose another name.", file=str(path)) from None
