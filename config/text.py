"""Reads a user's text file, however it was saved."""

import codecs
import locale
from contextlib import suppress
from pathlib import Path

from .errors import InputError

# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_megabytes: int) -> str:
    """Return a file's text with plain line ends. Raises InputError."""
    most_bytes = most_megabytes * 1_000_000
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
        raise InputError(problem, "Check the path.", file=str(path)) from None
    if len(raw) > most_bytes:
        problem = f"is larger than {most_megabytes} MB"
        raise InputError(problem, "Check that it is the file you meant.", file=str(path))
    try:
        text = _decode(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not a text file", "Save it as UTF-8 text.", file=str(path))
    # Old Windows tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) // 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Line by line, since an editor may have added to a UTF-8 file in its own code page.
        return "".join(map(_decode_line, raw.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    # A file does not name its code page, and was most likely saved on this machine. Keys and
    # numbers are ASCII in every one, so a wrong guess can only garble a label.
    for encoding in ("utf-8", locale.getencoding()):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("cp1252", errors="replace")
