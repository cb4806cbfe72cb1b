"""A soak test: a long run under drawn faults and commands, with a checker on the plant's side."""

import math
import os
import random
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....config.errors import InputError
from ...designs.store import designed
from ...execution.lifecycle import RunSummary
from ...execution.options import given_duration, hil_protocol, simulated_duration
from ...records.run_file import RunFile
from ...rig.rig import Rig
from ...rungs.ladder import simulate
from ..campaign import check_folder, check_report, check_workers, run_cases
from ..errors import CampaignError
from ..interruption import Interrupted
from .case import Case, run_case
from .checks.procedure import is_finished
from .planning.plan import JUDGED_SHARE
from .planning.traits import controlled, is_batch, span, with_excursions
from .report import write_report
from .summary import SoakSummary, summed

FAULTS_IN_AN_EPISODE = 6
_DAY = 86_400.0
_MOST_SCANS = 200_000  # of a case, unless one episode has more
_FEWEST_SCANS = 100  # of an episode
_BAND = 0.05  # of a sensor's span
_MOST_OFFSET = 0.25  # of a span; or a loop that never controls would set its own pass mark


def soak(
    rig: Rig,
    *,
    duration: float | str | None = None,
    seed: int = 0,
    over: str | None = None,
    speed: float = 1.0,
    episode: float | str | None = None,
    faults: int = FAULTS_IN_AN_EPISODE,
    out: str | os.PathLike[str] | None = None,
    keep: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> SoakSummary:
    """Soak a rig for `duration`: by default a day of virtual time, or 20 min `over` a protocol.

    The report goes to `out`, and the run files into the folder `keep`, if those are given.
    Raises InputError or CampaignError. A violation is a result, not an error.
    Ctrl-C writes the report too, and raises a KeyboardInterrupt whose `so_far` is the summary.
    """
    _check_options(rig, over, speed, faults, workers, scheduler)
    if out is not None:
        check_report(Path(out))
    if keep is not None:
        check_folder(Path(keep), "--keep")
    seconds = given_duration(duration if duration is not None else 1200.0 if over else _DAY)
    rig.require_simulation()
    length = _episode_length(rig, episode)
    rig = designed(rig)
    steps = _step_times(rig, length)
    if steps and episode is None:
        length = max(2 * sum(steps.values()), _FEWEST_SCANS * rig.period)
    folder = None if keep is None else str(Path(keep).resolve())
    first = Case(seed, seconds, length, faults, {}, over, speed, folder, True, steps)
    cases = _split(first, min(_DAY, _MOST_SCANS * rig.period))
    results: dict[int, dict[str, Any]] = {}
    offsets: dict[str, float] = {}
    ending: BaseException | None = None
    try:
        offsets = _offsets(rig, length) if seconds >= length and controlled(rig) else {}
        bands = {name: _band(span(rig, name), offset) for name, offset in offsets.items()}
        cases = [replace(case, bands=bands) for case in cases]
        where: dict[str, Any] = {"workers": 1 if over else workers, "scheduler": scheduler}
        run_cases(rig, run_case, cases, **where, progress=progress, results=results)
    except (KeyboardInterrupt, CampaignError) as error:
        ending = error
        if isinstance(error, Interrupted):  # from a case in this process, which takes them in order
            results[min(set(range(len(cases))) - set(results))] = error.so_far

    words = ["--episode", f"{length:.15g}"] * (episode is not None)
    words += ["--faults", str(faults)] * (faults != FAULTS_IN_AN_EPISODE)
    words += ["--over", over, "--speed", f"{speed:g}"] if over else []
    done = [(cases[index], results[index]) for index in sorted(results)]
    summary = summed(rig, done, words)
    warnings = summary.warnings + _warnings(rig, offsets, summary.checks)
    summary = replace(summary, warnings=warnings, interrupted=ending is not None)
    if out is not None:
        summary = replace(summary, report=Path(out))
        write_report(Path(out), rig, summary, cases, done)
    if ending:
        raise Interrupted(summary) if isinstance(ending, KeyboardInterrupt) else ending
    return summary


def _check_options(
    rig: Rig,
    over: str | None,
    speed: float,
    faults: int,
    workers: int | None,
    scheduler: str | None,
) -> None:
    check_workers(workers, scheduler)
    if not 1 <= faults <= 1000:
        raise InputError(f"{faults} is out of range", "Give 1 to 1000.", ("--faults",))
    if over is not None:
        hil_protocol(rig, over, speed, lockstep=False)
        for option, given in (("--workers", workers), ("--scheduler", scheduler)):
            if given:
                raise InputError("does not go with --over", "Give one of the two.", (option,))
    elif speed != 1:
        raise InputError("virtual time has no speed", "Add --over, or remove it.", ("--speed",))


def _episode_length(rig: Rig, episode: float | str | None) -> float:
    if episode is not None:
        try:
            length = given_duration(episode)
        except InputError as error:
            raise InputError(error.problem, error.remedy, ("--episode",)) from None
    elif usual := rig.settings.simulation.duration:
        length = usual if is_batch(rig) else 2 * usual
    elif rig.settings.procedure:
        length = simulated_duration(rig, None)
    else:
        with rig.document.blamed():
            problem = "a soak test needs to know how long the loop takes to settle"
            raise InputError(problem, "Add it, or give --episode.", ("simulation", "duration"))
    if length < _FEWEST_SCANS * rig.period:
        remedy = f"Give at least {_FEWEST_SCANS * rig.period:g} s."
        raise InputError(f"an episode of {length:g} s is too short", remedy, ("--episode",))
    return length


@contextmanager
def _without_faults(rig: Rig, duration: float) -> Iterator[RunSummary]:
    simulation = rig.settings.simulation.model_copy(update={"events": []})
    sound = replace(rig, settings=rig.settings.model_copy(update={"simulation": simulation}))
    with tempfile.TemporaryDirectory() as scratch:
        yield simulate(sound, duration=duration, out=Path(scratch, "sound.sqlite"))


def _step_times(rig: Rig, longest: float) -> dict[str, float]:
    """Return the seconds that each step takes without faults, if the procedure ends in time."""
    times: dict[str, float] = {}
    if rig.settings.procedure:
        with _without_faults(rig, longest) as summary:
            for step in summary.steps if is_finished(rig, summary.steps) else ():
                times[step["name"]] = times.get(step["name"], 0.0) + step["end"] - step["start"]
    return times


def _offsets(rig: Rig, episode: float) -> dict[str, float]:
    """Return, by sensor, the mean error with which an episode without faults ends."""
    offsets = {}
    with _without_faults(rig, episode) as summary, RunFile(summary.run) as run:
        times = run["time"]
        judged = times >= (1 - JUDGED_SHARE) * min(episode, times[-1] + rig.period)
        for name in controlled(rig):
            sensor = rig.sensors[name]
            allowed = np.clip(run[f"{name}.setpoint"], sensor.keep_above, sensor.keep_below)
            errors = abs(allowed - run[rig.true_column(name)])
            offsets[name] = float(np.mean(errors[judged])) if summary.succeeded else 0.0
    return offsets


def _band(whole: float, offset: float) -> float:
    return _BAND * whole + 2 * min(offset, _MOST_OFFSET * whole)


def _warnings(rig: Rig, offsets: dict[str, float], checks: dict[str, int]) -> list[str]:
    """Say what a soak without a violation has not shown."""
    warnings = [
        f"Even without faults, {name} ends {offset:.3g} off its setpoint, so recovery is judged "
        "loosely. Look at `sim` first, or lengthen --episode."
        for name, offset in offsets.items()
        if offset > _BAND * span(rig, name)
    ]
    limited = [n for n, s in rig.sensors.items() if min(-s.trip_below, s.trip_above) < math.inf]
    if unmeasured := [name for name in limited if name not in with_excursions(rig)]:
        why = "a sensor needs a true value in the model, and no `armed_if`"
        warnings.append(f"No excursions are measured of {', '.join(unmeasured)}: {why}.")
    if unchecked := [name for name, count in checks.items() if not count]:
        warnings.append(f"Nothing put these to the test: {', '.join(unchecked)}.")
    return warnings


def _split(whole: Case, longest: float) -> list[Case]:
    """Return cases of whole episodes. Each is the first case of a soak with its own seed."""
    length = whole.episode * max(math.floor(longest / whole.episode + 1e-9), 1)
    seeds = random.Random(f"{whole.seed}:cases")
    return [
        replace(
            whole,
            seed=seeds.randrange(2**31) if index else whole.seed,
            duration=min(length, whole.duration - index * length),
            detailed=not index,
        )
        for index in range(max(math.ceil(whole.duration / length - 1e-9), 1))
    ]
