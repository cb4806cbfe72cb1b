"""Recomputes a record's outputs from its inputs."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice
from typing import Any

from ...config.errors import InputError
from ...config.loading.document import Document
from ...config.loading.rig_limits import plain_copy
from ..rig.own_parts import TRUE_MODEL_KEY
from ..rig.rig import Rig, resolve_rig
from ..scan.scan import Scan
from ..signals import GOOD, Command, Readings
from .device_news import unpacked
from .layout import step_column
from .run_file import RunFile

_log = logging.getLogger("reactorloop")
# The scan finds these itself, in a reading that the device called good.
_FOUND_BY_THE_SCAN = ("not a number", "outside valid range", "frozen")
MISSING = "scan.tick"  # the column of a difference at which scans are gone from the record
_OF_THE_SCAN = (
    "tick",
    "missed",
    "clock",
    "read_failure",
    "write_failure",
    "trip_input",
    "plc_heartbeat",
)


@dataclass(frozen=True)
class Difference:
    scan: int  # its tick
    time: float
    column: str
    recorded: float | str | None
    replayed: float | str | None

    @property
    def size(self) -> float:
        """1 for a mode or a quality that differs, or a value that one side lacks."""
        if isinstance(self.recorded, int | float) and isinstance(self.replayed, int | float):
            size = abs(self.recorded - self.replayed)
            return float(size) if math.isfinite(size) else 1.0
        return 1.0


@dataclass(frozen=True)
class Replay:
    scans: int
    max_difference: float
    first_difference: Difference | None
    largest_difference: Difference | None
    release: str = ""  # of reactorloop, that wrote the record


def replay(run: str | os.PathLike[str], rig: Rig | None = None) -> Replay:
    """Put the recorded readings, times and commands through the scan, and compare all it decides.

    Settings and design come from the run file. `rig` supplies a user's own classes, which a run
    file never does. Raises InputError.
    """
    with RunFile(run) as record:
        first = largest = None
        scans = 0
        record.verify()
        try:
            replayed = _rig_of(record, rig)
            for differences in _compare(record, replayed):
                scans += not (differences and differences[0].column == MISSING)
                for difference in differences:
                    first = first or difference
                    if not largest or difference.size > largest.size:
                        largest = difference
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            problem = f"is damaged after {scans} scans ({type(error).__name__}: {error})"
            raise InputError(problem, "Copy it again.", file=str(run)) from None
        if first:
            _tell_what_changed(record, replayed)
        versions = record.about.get("versions")
        release = str(versions.get("reactorloop", "")) if isinstance(versions, dict) else ""
    return Replay(scans, largest.size if largest else 0.0, first, largest, release)


def _rig_of(record: RunFile, named: Rig | None) -> Rig:
    classes = dict(named.document.classes) if named else {}
    classes.pop(TRUE_MODEL_KEY, None)
    if named and not record.about.get("sources"):
        _log.info("The run has no class of your own, so nothing is taken from %s.", named.name)
    document = Document(str(record.path), plain_copy(record.about["rig"]), classes=classes)
    document.table.pop("simulation", None)  # no scan sees it, and its model may be a user's file
    return resolve_rig(document, record.about["design"])


def _compare(record: RunFile, rig: Rig) -> Iterator[list[Difference]]:
    scan = Scan(rig, **record.about["scan"])
    commands: dict[int, list[Command]] = defaultdict(list)
    for tick, command in record.commands():
        if command.kind != "stop":  # which the runner takes, not the scan
            commands[tick].append(command)
    qualities = [f"{name}.quality" for name in rig.sensors]
    inputs = [*rig.sensors, *(f"{name}.readback" for name in rig.actuators)]
    # Earlier releases recorded only the states, which come first.
    estimates = [
        name for name in map("estimate.{}".format, rig.estimates) if name in record.columns
    ]
    outputs = [
        *qualities,
        *(f"{name}.setpoint" for name in rig.sensors),
        *(f"{name}.mode" for name in rig.loops),
        *estimates,
        *(f"{name}{part}" for part in (".demand", ".output", "") for name in rig.actuators),
        *step_column(rig),
        *(name for name, sensor in rig.sensors.items() if sensor.formula),
        "time",
        "scan.heartbeat",
        "scan.alarm",
    ]
    computed = [index for index, sensor in enumerate(rig.sensors.values()) if sensor.formula]
    sensors, due = len(rig.sensors), 0
    end = record.about.get("scans", math.inf) + record.about.get("missed", 0)
    left = record.about.get("scans", 0)
    news = ["scan.devices"] * ("scan.devices" in record.columns)
    for row in record.rows([*news, *(f"scan.{name}" for name in _OF_THE_SCAN), *inputs, *outputs]):
        cells = iter(row)
        states, delivery = unpacked(next(cells) if news else "")
        tick, missed, now, read_failure, write_failure, trip, beat = islice(
            cells, len(_OF_THE_SCAN)
        )
        if tick - missed != due or tick >= end:
            # Scans are gone from the record, and nothing after them can be recomputed.
            yield [Difference(due, due * rig.period, MISSING, None, due)]
            return
        due, left = tick + 1, left - 1
        values = [math.nan if cell is None else cell for cell in islice(cells, len(inputs))]
        recorded = list(cells)
        statuses = [GOOD if q in _FOUND_BY_THE_SCAN else q for q in recorded[:sensors]]
        readings = Readings(
            values[:sensors],
            statuses,
            values[sensors:],
            failure=read_failure,
            trip=bool(trip),
            plc_heartbeat=None if beat is None else float(beat),
            devices=states,
        )
        sample = scan.step(tick, now, readings, commands.get(tick, ()))
        scan.written(sample, write_failure, delivery)
        decided: list[Any] = [
            *sample.qualities,
            *sample.setpoints,
            *sample.modes,
            *sample.estimates[: len(estimates)],
            *sample.demands,
            *sample.outputs,
            *scan.actuators.written,
            *sample.step,
            *(readings.values[index] for index in computed),
            sample.time,
            sample.heartbeat,
            sample.alarm,
        ]
        replayed = [value if value == value else None for value in decided]  # as NaN is stored
        yield [
            Difference(tick, sample.time, name, old, new)
            for name, old, new in zip(outputs, recorded, replayed, strict=True)
            if old != new
        ]
    if left > 0:
        yield [Difference(due, due * rig.period, MISSING, None, due)]


def _tell_what_changed(record: RunFile, rig: Rig) -> None:
    versions, sources = record.about.get("versions"), record.about.get("sources")
    for library in ("reactorloop", "numpy", "scipy", "casadi"):
        if isinstance(versions, dict) and versions.get(library) != (now := version(library)):
            _log.info("The run was made with %s %s, not %s.", library, versions.get(library), now)
    for own in rig.document.classes.values() if isinstance(sources, dict) else ():
        if own.digest and own.digest not in dict(sources or {}).values():
            _log.info("%s is not what the run was made with.", own.file)
