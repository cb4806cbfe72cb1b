"""A new tuning for a running loop, from the words of `ctl RUN tune`."""

import math
import shlex
from typing import Any

from ...config.errors import InputError, unknown
from ...controllers.contract import ControllerSettings
from ..command_text import tuning_in_words
from .board import Board
from .loop import Loop

Tuning = dict[str, float | None]  # times in seconds, and None for what is switched off
_OFF = ("off", "false", "inf")
_MAY_BE_OFF = ("integral_time", "derivative_time")  # which is their default


def tuning_of(settings: ControllerSettings) -> Tuning:
    values = {key: getattr(settings, key) for key in settings.tunable}
    return {key: value if math.isfinite(value) else None for key, value in values.items()}


class Tunings:
    """What the operator has changed. A resumed run keeps it, unless the rig has been retuned."""

    def __init__(self, board: Board, loops: list[Loop]) -> None:
        self._rig = board.rig
        self._of_the_rig = {loop.name: tuning_of(loop.tuning) for loop in loops if loop.tuning}
        self._changed: dict[str, dict[str, Tuning]] = {}
        board.memories["tunings"] = lambda: self._changed
        earlier = board.recalled("tunings", {})
        for loop in (loop for loop in loops if loop.name in earlier):
            if loop.tuning and earlier[loop.name]["rig"] == self._of_the_rig[loop.name]:
                self._apply(loop, loop.tuning, earlier[loop.name]["run"])
                news = f"keeps the operator's tuning: {tuning_in_words(tuning_of(loop.tuning))}"
            else:
                news = "has a new tuning in the rig, which takes the place of the operator's"
            board.tell("resume", loop.name, f"{loop.name} {news}")

    def change(self, loop: Loop, text: str) -> str:
        """Carry out `KEY=VALUE…`, and return what those keys were. Raises InputError."""
        settings = self._rig.loops[loop.name].controller
        if not (present := loop.tuning):
            problem = f"a loop of the type {settings.type} cannot be retuned while it runs"
            raise InputError(problem, "Change the rig, and go on with --resume.")
        old, new = tuning_of(present), _read(text, present, settings.time_unit)
        gain, new_gain = old.get("gain"), new.get("gain")
        if gain and new_gain is not None and gain * new_gain <= 0 and loop.mode == "auto":
            problem = "this gain would stop the loop, or turn it round"
            raise InputError(problem, "If that is meant, put it in manual first.")
        self._apply(loop, present, old | new)
        return tuning_in_words({key: old[key] for key in new})

    def _apply(self, loop: Loop, present: ControllerSettings, tuning: Tuning) -> None:
        values = {key: math.inf if value is None else value for key, value in tuning.items()}
        loop.retune(present.model_copy(update=values))
        # A new table, since the recorder's thread may be reading the old one.
        kept = {"rig": self._of_the_rig[loop.name], "run": tuning}
        self._changed = self._changed | {loop.name: kept}


def _read(text: str, present: ControllerSettings, time_unit: str) -> Tuning:
    """Read the keys as the rig's table would be, in its `time_unit`."""
    given: dict[str, Any] = {}
    for key, word in _pairs(text):
        if key not in present.tunable:
            raise unknown("key", key, present.tunable)
        if key in given:
            raise InputError(f"{key} is given twice")
        given[key] = _value(word)
    table = {
        key: value
        for key, value in (tuning_of(present) | given).items()
        if key not in _MAY_BE_OFF or value not in (None, *_OFF)
    }
    checked = type(present).parse({"type": present.type, "time_unit": time_unit, **table})
    return {key: value for key, value in tuning_of(checked).items() if key in given}


def _pairs(text: str) -> list[list[str]]:
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    pairs: list[list[str]] = []
    for word in words:
        if "=" in word:
            pairs.append(word.split("=", 1))
        elif pairs:  # the unit of a time that was not quoted
            pairs[-1][1] += f" {word}"
        else:
            break
    if not pairs:
        raise InputError("the new tuning is missing", "Write it as KEY=VALUE, such as gain=2.5.")
    return pairs


def _value(word: str) -> float | str:
    try:
        return word if word in _OFF else float(word)
    except ValueError:
        return word.strip("\"'")
