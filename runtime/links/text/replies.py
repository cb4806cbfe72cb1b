"""Finds the number in an instrument's reply. When in doubt, there is none."""

import math
import re

_NUMBER = r"(?:[+-] *)?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_ONLY_NUMBER = re.compile(_NUMBER)
_FIRST_NUMBER = re.compile(rf"([^0-9]*?)({_NUMBER})(\S*)")
_UNIT = re.compile(r"(?![eE]$)[A-Za-z°µ%/][A-Za-z°µ%/²³]*(?:[;,)].*)?")
_FRAMING = "\0\x02\x03\x06\x11\x13 \t\r\n"  # blanks, STX, ETX, ACK, XON and XOFF
_LONGEST = 1000  # characters; a user's pattern could take long over more


def decoded(line: bytes) -> str:
    """Return a reply without what frames it. A degree sign comes in either encoding."""
    try:
        return line.decode().strip(_FRAMING)
    except UnicodeDecodeError:
        return line.decode("latin-1").strip(_FRAMING)


def matched(reply: str, pattern: str) -> re.Match[str] | None:
    return re.search(pattern, reply) if len(reply) <= _LONGEST else None


def number_in(reply: str, command: str, pattern: str | None = None) -> float | None:
    """Return the group of `pattern`, or else the first number after any echo of `command`."""
    if pattern is not None:
        match = matched(reply, pattern)
        return _number((match[match.re.groups] or "").replace(",", ".")) if match else None
    echo = command.strip()
    if reply[: len(echo)].upper() == echo.upper() and not reply[len(echo) :][:1].isalnum():
        reply = reply[len(echo) :].lstrip()
    if len(reply) > _LONGEST or not all(_is_plain(character) for character in reply):
        return None
    match = _FIRST_NUMBER.match(reply)
    return _number(match[2]) if match and _stands_apart(*match.groups()) else None


def quoted(reply: str) -> str:
    """Return a reply for a message: short, and with no character that a terminal would obey."""
    return ascii(reply[:40]) + "..." * (len(reply) > 40)


def _stands_apart(before: str, number: str, after: str) -> bool:
    """T3 is a name, 2#3.4 is noise, and 23,4 could be one number or two."""
    if before[-1:] not in ("", *" \t=:,;(>"):
        return False
    if after.startswith(","):
        return "." in number or not after[1:2].isdigit()
    return after[:1] in ("", ";", ")") or bool(number[-1] != "." and _UNIT.fullmatch(after))


def _is_plain(character: str) -> bool:
    return " " <= character <= "~" or character in "\t°µ²³"


def _number(text: str) -> float | None:
    if not _ONLY_NUMBER.fullmatch(text := text.strip()):
        return None
    number = float(text.replace(" ", ""))
    return number if math.isfinite(number) else None
