"""Finds a rig file, and reads it with all that it extends."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..bundled import bundled_rigs
from ..errors import InputError, unknown
from ..text import read_text
from .document import Document, Origin, Table
from .rig_limits import MOST_FILES, MOST_MEGABYTES, check_key_depth, plain_copy, too_deep

RIG_FORMAT = 1
FROM_PYTHON = "the rig"  # the label of one that was given as a dict


def read_document(rig: str | os.PathLike[str] | Mapping[str, Any]) -> Document:
    """Read a rig, by path, bundled name or table, with all that it extends. Raises InputError."""
    if isinstance(rig, Mapping):
        document = Document("rig", {})
        with document.blamed():
            ancestry = _ancestry(plain_copy(rig), Origin(FROM_PYTHON), set())
    else:
        path, origin = _locate(os.fspath(rig), Path())
        document = Document(path.stem, {}, None if path in bundled_rigs().values() else path)
        ancestry = _ancestry(_parse(path, origin.label), origin, {path.resolve()})
    for table, source in reversed(list(ancestry)):
        try:
            document.merge(table, source)
        except InputError as error:
            error.file = source.label
            raise
    return document


def _ancestry(table: Table, origin: Origin, seen: set[Path]) -> Iterator[tuple[Table, Origin]]:
    while True:
        parent = table.pop("extends", None)
        yield table, origin
        if parent is None:
            return
        child = origin.label
        try:
            if not isinstance(parent, str):
                raise InputError(f"{parent!r} is no rig", "Give one name or path, in quotes.")
            path, origin = _locate(parent, origin.folder)
            if path.resolve() in seen:
                raise InputError(f"{parent!r} extends itself in a circle", "Remove one `extends`.")
            seen.add(path.resolve())
            if len(seen) > MOST_FILES:
                raise InputError(f"the chain has over {MOST_FILES} files", "Merge some of them.")
        except InputError as error:
            raise InputError(error.problem, error.remedy, ("extends",), child) from None
        table = _parse(path, origin.label)


def _locate(rig: str, folder: Path) -> tuple[Path, Origin]:
    bundled = bundled_rigs()
    if rig in bundled:
        return bundled[rig], Origin(rig, bundled[rig].parent)
    path = folder / os.path.expanduser(rig)  # noqa: PTH111 (Path's raises for an unknown user)
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises for a name that is too long)
        hint = unknown("rig", Path(rig).stem, bundled).remedy
        raise InputError(f"{rig!r} is neither a file nor a bundled rig", f"Check the path. {hint}")
    return path, Origin(str(path), path.parent)


def _parse(path: Path, label: str) -> Table:
    # Text copied from a web page or a PDF has no-break spaces.
    text = read_text(path, MOST_MEGABYTES).replace("\xa0", " ")
    try:
        check_key_depth(text)
        table: Table = plain_copy(tomllib.loads(text))
    except (InputError, RecursionError) as error:
        refusal = error if isinstance(error, InputError) else too_deep()
        raise InputError(refusal.problem, refusal.remedy, file=label) from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = f": `{text.split(chr(10))[int(line[1]) - 1].strip():.80}`" if line else ""
        remedy = 'Correct the line: text and durations need straight quotes, as in "5 s".'
        raise InputError(f"is not valid TOML: {error}{quoted}", remedy, file=label) from None
    number = table.get("format", RIG_FORMAT)
    if type(number) is not int or number != RIG_FORMAT:
        raise InputError(
            f"this version reads format {RIG_FORMAT}, not {number!r}",
            f"Write `format = {RIG_FORMAT}`, or upgrade reactorloop if the file is newer.",
            ("format",),
            label,
        )
    return table
