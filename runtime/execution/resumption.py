"""Takes up an interrupted batch from its run file."""

import math
import os
import time
from pathlib import Path
from typing import Any

from ...config.durations import describe
from ...config.errors import InputError
from ...controllers.estimators import estimated_parameters
from ..channel.client import LiveRun
from ..records.run_file import RunFile
from ..rig.rig import Rig
from ..scan.board import Board
from .lifecycle import Out

_LONGEST_GAP = 24 * 3600.0  # seconds that a model may run on without a reading
_MOST_PERIODS = 500_000  # in that gap
_AFRESH = "Start a new run, with the batch's present state in [estimator] initial."


class Resumption:
    """Raises InputError unless `run` is an ended `run` of this rig that can be continued.

    A soak test resumes a simulated run, after a `rehearsed_gap` of so many seconds.
    """

    def __init__(
        self, run: str | os.PathLike[str], rig: Rig, out: Out, rehearsed_gap: float | None = None
    ) -> None:
        self._rig, self._rehearsed_gap = rig, rehearsed_gap
        self._file = str(run)
        if LiveRun(run).live:
            raise self._refuse("the run is still live", "Stop it first, with `ctl RUN stop`.")
        with RunFile(run) as earlier:
            self._check(earlier)
            self.path = earlier.path.resolve()
            progress = earlier.about["progress"]
        if out and Path(out).resolve() == self.path:
            raise self._refuse("is also --out, and would be lost", "Record to a new file.")
        self._board = Board(rig)
        try:
            self._board.restore(progress)
            self._time, self._wall = float(progress["time"]), float(progress["wall"])
            self._held_for = float(progress["held_for"])
            self._applied = [float(progress["applied"][name]) for name in rig.actuators]
        except (LookupError, TypeError, ValueError) as error:
            problem = f"its record of the batch's progress is damaged ({error!r})"
            raise self._refuse(problem, "Start a new run.") from None
        self._periods = 0  # that the estimates have been moved on
        self.catch_up()

    def catch_up(self) -> dict[str, Any]:
        """Return the progress, with the estimates brought up to now. Raises InputError."""
        board, period = self._board, self._rig.period
        gap = time.time() - self._wall if self._rehearsed_gap is None else self._rehearsed_gap
        if board.estimator:
            longest = min(_LONGEST_GAP, _MOST_PERIODS * period)
            if gap < -period:
                problem = "the computer's clock has been set back, so the gap is not known"
                raise self._refuse(problem, "Correct the clock.")
            if not gap <= longest:
                problem = f"it ended {describe(gap)} ago, and estimates last {describe(longest)}"
                raise self._refuse(problem, _AFRESH)
            while self._periods < round(gap / period) and not board.estimator_failure:
                board.elapse(self._assumed(self._periods * period))
                self._periods += 1
            if board.estimator_failure or not math.isfinite(sum(board.state)):
                cause = board.estimator_failure or "they are not finite"
                raise self._refuse(f"the estimates cannot be carried on: {cause}", _AFRESH)
        elif board.tracking:
            # After a longer gap than this, the readings set the guard's plants right.
            while self._periods < min(round(gap / period), _MOST_PERIODS):
                board.elapse(self._assumed(self._periods * period))
                self._periods += 1
        facts = {"run": str(self.path), "time": self._time, "gap": gap, "held_for": self._held_for}
        return {**board.progress(), **facts, "assumed": self._assumed(gap)}

    def _assumed(self, seconds: float) -> list[float]:
        """Return where the actuators should stand, so long after the last scan."""
        return self._applied if seconds < self._held_for else self._board.actuators.safe

    def _check(self, earlier: RunFile) -> None:
        rig, then, now = self._rig, earlier.settings, self._rig.settings
        if earlier.name != rig.name:
            problem = f"is a run of the rig {earlier.name!r}, not of {rig.name!r}"
            raise self._refuse(problem, "Give the rig that it ran.")
        command = "run" if self._rehearsed_gap is None else "soak"
        if earlier.about.get("command") != command or earlier.about.get("scan", {}).get("shadow"):
            problem = "is a simulated or a shadow run, which made no batch"
            raise self._refuse(problem, "Give the file of the interrupted `run`.")
        if not isinstance(progress := earlier.about.get("progress"), dict):
            raise self._refuse("it ended before anything was recorded", "Start a new run.")
        if progress.get("watches", {}).get("procedure", {}).get("state") == "done":
            raise self._refuse("its procedure has run to its end", "Start a new run.")
        compared = {
            "plant model": (then.plant and then.plant.model, now.plant and now.plant.model),
            "sensors": (set(then.sensors), set(now.sensors)),
            "actuators": (set(then.actuators), set(now.actuators)),
            "setpoints": (then.setpoints, now.setpoints),
            "procedure": (then.procedure, now.procedure),
            "scan period": (earlier.period, rig.period),
            "estimator": (progress.get("estimator"), rig.estimator and rig.estimator.type),
            "estimated parameters": (
                estimated_parameters(rig.model, then.estimator),
                estimated_parameters(rig.model, now.estimator),
            ),
        }
        if changed := [part for part, (old, new) in compared.items() if old != new]:
            problem = f"is a run of another rig, which differs in its {' and '.join(changed)}"
            raise self._refuse(problem, "Use the rig, and the --set options, that it ran with.")

    def _refuse(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, ("--resume",), self._file)
