"""Setpoint profiles that a rig keeps in a table: `T = { file = "profile.csv" }`."""

import math
import os
import re
from pathlib import Path
from typing import Any

from pydantic import Field

from ..errors import InputError, dotted, under
from ..settings import PositiveDuration, Settings
from ..tables.columns import Column
from ..tables.reader import Table
from .document import Document

MOST_POINTS = 200_000
_TEMPERATURE = re.compile(r"(?:°|º|deg\.? ?)?([CFK])", re.IGNORECASE)


class ProfileFile(Settings):
    file: str = Field(description="A table of times and values, from this rig's folder.")
    time: str | None = Field(
        default=None, description="The column of times, if its name does not mark it."
    )
    value: str | None = Field(
        default=None, description="The column of values, if its name does not mark it."
    )
    sheet: str | None = Field(None, description="The sheet of a workbook that holds the profile.")
    period: PositiveDuration | None = Field(
        None, description="The time between rows, for a table that has no time column."
    )


def inline_profile_files(document: Document) -> None:
    """Replace each such entry with its points, so that the rig stands alone. Raises InputError."""
    setpoints = document.table.get("setpoints")
    if not isinstance(setpoints, dict):
        return
    for sensor, entry in setpoints.items():
        if not isinstance(entry, dict) or not entry.keys() & ProfileFile.model_fields:
            continue
        with document.blamed(), under("setpoints", sensor):
            given = ProfileFile.parse(entry)
        key = ("setpoints", sensor, "file")
        origin = document.origin(key)
        # A rig written on Windows is then read anywhere.
        path = origin.folder / os.path.expanduser(given.file.replace("\\", "/"))  # noqa: PTH111
        if not os.path.isfile(path):  # noqa: PTH113 (Path's raises for a name that is too long)
            remedy = "A relative path starts from the rig file's folder."
            raise InputError(f"there is no file {path}", remedy, key, origin.label)
        try:
            setpoints[sensor] = _points(path, given, sensor, _unit_of(document.table, sensor))
        except InputError as error:
            error.remedy += f" ({origin.label} reads it for {dotted(key[:2])}.)"
            raise


def _points(path: Path, given: ProfileFile, sensor: str, unit: str) -> list[list[float]]:
    if given.time and given.period:
        raise InputError("`period` does not go with `time`", "Give one of them.", file=str(path))
    names = [name for name in (given.time, given.value) if name]
    table = Table(path, names, given.sheet, given.period)
    time, value = _columns(table, given, sensor)
    series = table.read(time, [value])
    if len(series.rows) > MOST_POINTS:
        raise table.error(f"has more than {MOST_POINTS:,} points", "Keep only the corners.")
    scales = [_TEMPERATURE.fullmatch(text) for text in (series.units[0], unit)]
    if scales[0] and scales[1] and scales[0][1].upper() != scales[1][1].upper():
        problem = f"the column {value.heading!r} is in {series.units[0]}, and the sensor in {unit}"
        raise table.error(problem, "Convert the column.")
    for row, seconds, level in zip(series.rows, series.times, series.values[0], strict=True):
        if math.isnan(level):
            raise table.error(f"row {row} has no setpoint", "Fill it in, or remove the row.")
        if seconds < 0:
            raise table.error(f"row {row} has a negative time", "Start the profile at 0.")
    return [list(point) for point in zip(series.times, series.values[0], strict=True)]


def _columns(table: Table, given: ProfileFile, sensor: str) -> tuple[Column | None, Column]:
    time = table.column(given.time) if given.time else table.time_column()
    names = (f"{sensor}.setpoint", "setpoint", sensor, "value")
    found = [table.column(given.value)] if given.value else map(table.find, names)
    value = next((column for column in found if column and column != time), None)
    if given.period and time:
        raise table.error(f"has the time column {time.heading!r}", "Remove `period`.")
    taken = [*table.time_parts(time), value] if time else [value]
    # A column without a name counts the rows.
    others = [c for c in table.columns if c.example and c.heading and c not in taken]
    lacks_time = not (time or given.period)
    if len(others) == lacks_time + (value is None):
        time = others.pop(0) if lacks_time else time
        value, lacks_time = value or others.pop(0), False
    if lacks_time or not value:
        key, period = ("time", ", or give `period`") if lacks_time else ("value", "")
        raise table.error(
            f"it is not clear which column holds the {'time' if lacks_time else 'setpoint'}",
            f'Name it in the rig, as in {{ file = "…", {key} = "…" }}{period}. '
            f"The columns are: {', '.join(table.headings)}.",
        )
    return time, value


def _unit_of(rig: dict[str, Any], sensor: str) -> str:
    try:
        return str(rig["sensors"][sensor]["unit"])
    except (KeyError, TypeError):
        return ""  # validation comes later
