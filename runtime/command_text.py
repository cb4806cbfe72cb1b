"""Commands as people write them: after `ctl RUN`, and in the events of a simulation."""

import shlex
from collections.abc import Collection, Mapping, Sequence

from ..config.errors import InputError, unknown
from .signals import Command

# A name becomes the command's target. Its value is a number (V), one of some words (a|b), or all
# the words that are left (X...). What is in square brackets may be left out.
FORMS: dict[str, tuple[str, ...]] = {
    "status": (),
    "mode": ("LOOP", "auto|manual"),
    "setpoint": ("SENSOR", "V"),
    "output": ("ACTUATOR", "V"),
    "recipe": ("hold|resume",),
    "step": ("confirm|skip", "[AMOUNT]"),
    "tune": ("LOOP", "KEY=VALUE..."),
    "note": ("TEXT...",),
    "ack": ("[SOURCE]",),
    "reset": (),
    "safe": (),
    "stop": (),
}
USAGE = {kind: " ".join((kind, *parts)) for kind, parts in FORMS.items()}
_TEXT = "TEXT..."


def parse_words(words: Sequence[str], lead: str = "") -> Command:
    """Raises InputError, which shows the right form after `lead`. The scan judges the rest."""
    kind, *given = words or [""]
    if kind not in FORMS:
        raise unknown("command", kind, FORMS)
    parts = FORMS[kind]
    if parts and parts[-1].endswith("...") and (rest := given[len(parts) - 1 :]):
        given[len(parts) - 1 :] = [" ".join(rest) if parts[-1] == _TEXT else shlex.join(rest)]
    if not sum(not part.startswith("[") for part in parts) <= len(given) <= len(parts):
        raise InputError(f"{' '.join(words)!r} is no command", f"Write: {lead}{USAGE[kind]}")
    target = ""
    value: float | str | None = None
    for part, word in zip(parts, given, strict=False):
        if part == "V":
            value = _number(word)
        elif "|" in part or part.endswith("..."):
            value = word
        else:
            target = word
    return Command(kind, target, value)


def parse_line(line: str) -> Command:
    """Read a command from one piece of text, with quotes as in a shell. Raises InputError."""
    words = line.split(maxsplit=1)
    # Free text keeps its apostrophes, unless it is quoted as a whole.
    if len(words) == 2 and FORMS.get(words[0]) == (_TEXT,) and words[1][0] not in "'\"":
        return parse_words(words)
    try:
        return parse_words(shlex.split(line))
    except ValueError as error:
        remedy = "Put a name with spaces between two quotes."
        raise InputError(f"{line!r} cannot be read ({str(error).lower()})", remedy) from None


def check_names(command: Command, names: Mapping[str, Collection[str]]) -> None:
    """Raise InputError for a misspelt word. `names` holds a rig's own, by "loop" and the like."""
    for part in FORMS[command.kind]:
        if "|" in part and command.value not in part.split("|"):
            raise unknown("word", str(command.value), part.split("|"))
        if (what := part.lower()) in names and command.target not in names[what]:
            raise unknown(what, command.target, names[what])


def tuning_in_words(tuning: Mapping[str, float | None]) -> str:
    """Return a tuning, whose times are in seconds, as `tune` takes it."""
    return " ".join(
        f"{key}=off" if value is None else f"{key}={value:.6g}{'s' * key.endswith('_time')}"
        for key, value in tuning.items()
    )


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        remedy = "Write one such as 52.5, with a point and no unit."
        raise InputError(f"{word!r} is not a number", remedy) from None
