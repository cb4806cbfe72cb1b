"""Closed-loop data for a designer, from a run file or from a simulation of the rig."""

import hashlib
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ...controllers.contract import LoopRecord
from ...controllers.design.result import DesignError
from ...plants.views import Cascaded, Combined
from ..records.run_file import RunFile
from ..rig.rig import Rig
from ..scan.board import Board
from ..signals import GOOD
from ..simulation.virtual_time import simulate_designed

_KEY = "run_file"


def run_path(rig: Rig, loop: str) -> Path | None:
    """Return the run file that a loop is designed from. It counts from the file that named it."""
    given = rig.loops[loop].controller.design_run
    origin = rig.document.origin(("loops", loop, "controller", _KEY))
    return origin.folder / given if given else None


def data_digest(rig: Rig, loop: str, path: Path) -> str:
    """Hash the data and not the file, which SQLite may rearrange. Raises InputError."""
    digest = hashlib.sha256()
    with RunFile(path) as run:
        digest.update(repr(run.period).encode())
        for row in run.rows(_columns(rig, loop)):
            digest.update(repr(row).encode())
    return digest.hexdigest()


def recorded(rig: Rig, loop: str, path: Path) -> LoopRecord:
    """Raises InputError if the file is no run of this rig's sensors and actuators."""
    try:
        return _read(rig, loop, path, path.name)
    except InputError as error:
        raise InputError(f"{path}: {error.problem}", error.remedy, (_KEY,)) from None


def simulated(rig: Rig, loop: str) -> LoopRecord:
    """Run the `[simulation]` of a rig that holds a trial design. Raises DesignError."""
    if (duration := rig.settings.simulation.duration) is None:
        raise DesignError(f"it is tuned from data. Give simulation.duration, or a {_KEY}.")
    with tempfile.TemporaryDirectory() as folder:
        summary = simulate_designed(rig, duration, Path(folder, "trial.run"), listen=False)
        if summary.failure or summary.trips:
            cause = summary.failure or summary.trips[0].message
            raise DesignError(
                f"the simulation that it is tuned from did not finish in control ({cause}). "
                f"Make `sim` pass with another method first, or give a {_KEY}."
            )
        return _read(rig, loop, summary.run, "the simulation")


def _columns(rig: Rig, loop: str) -> list[str]:
    qualities = [f"{name}.quality" for name in rig.sensors]
    setpoints = [f"{name}.setpoint" for name in rig.settings.loops[loop].measures]
    return ["scan.tick", *rig.sensors, *qualities, *rig.actuators, *setpoints]


def _scans(rig: Rig, loop: str, run: RunFile) -> Iterator[list[list[Any]]]:
    """Yield readings, qualities, actuators and setpoints. A missed scan has no good reading."""
    count, width = len(rig.sensors), len(rig.actuators)
    last: list[list[Any]] = []
    due = 0
    for tick, *row in run.rows(_columns(rig, loop)):
        for _ in range(tick - due if last else 0):
            yield [last[0], ["missed"] * count, *last[2:]]
        row = [math.nan if value is None else value for value in row]
        rest = row[2 * count :]
        last, due = [row[:count], row[count : 2 * count], rest[:width], rest[width:]], tick + 1
        yield last


def _read(rig: Rig, loop: str, path: Path, source: str) -> LoopRecord:
    """Pass a run through this rig's estimator, whatever controller and model it was made with."""
    plan, view = rig.loops[loop], rig.loops[loop].context.model
    with RunFile(path) as run:
        record = LoopRecord(source, run.period)
        board = Board(replace(rig, period=run.period))
        inner = view.start_input[-1]
        for readings, qualities, applied, setpoints in _scans(rig, loop, run):
            board.observe(readings, qualities)
            real = board.model_inputs(applied)
            inputs = dict(zip(rig.model.inputs, real, strict=True))
            if isinstance(view, Combined):
                inputs[view.name] = view.value_of(board.state, real)
            elif isinstance(view, Cascaded) and plan.inner_sensor is not None:
                if qualities[plan.inner_sensor] == GOOD:
                    inner = readings[plan.inner_sensor]
                inputs[view.name] = inner
            state = dict(zip(rig.model.states, board.state, strict=True))
            record.setpoints.append(setpoints)
            record.readings.append(
                [readings[i] if qualities[i] == GOOD else math.nan for i in plan.sensors]
            )
            record.estimates.append([state[name] for name in view.states])
            record.inputs.append([inputs[name] for name in view.inputs])
            board.elapse(applied)
    if board.estimator_failure:
        raise DesignError(
            f"the estimator fails on {source}: {board.estimator_failure}. Check that the run is "
            "of this plant."
        )
    return record
