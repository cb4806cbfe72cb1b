"""Runs the cases of a campaign, wherever there are cores, and keeps those that are finished."""

import json
import logging
import tempfile
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from ...config.errors import InputError
from ..designs.store import designed
from ..host.processes import usable_cores
from ..reports.page import check_replaceable
from ..rig.rig import Rig
from .cluster import on_cluster
from .job import Job
from .journal import Journal
from .pool import in_processes

Case = TypeVar("Case")
_log = logging.getLogger("reactorloop")


def run_cases(
    rig: Rig,
    work: Callable[[Rig, Case], Any],
    cases: Sequence[Case],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    results: dict[int, Any] | None = None,
) -> list[Any]:
    """Return `work(rig, case)` for each case, in their order, with the rig designed once.

    `work` and the cases must pickle, and a case must hold all that its result depends on, such
    as its seed. Results come back as JSON gives them: a tuple as a list, NaN as NaN.
    One worker means this process. After an interruption, the same call runs only what is left.
    `results` gets each by its position as it comes, for a caller that outlives an interruption.
    Raises InputError, CampaignError, or what `work` raises.
    """
    check_workers(workers, scheduler)
    job = Job(designed(rig), work)
    with closing(Journal(job.identity(cases))) as journal:
        results = {} if results is None else results
        results.update(journal.finished(len(cases)))
        if results:
            _log.info("Resuming: %d of %d cases are finished already.", len(results), len(cases))
        left = {index: case for index, case in enumerate(cases) if index not in results}
        count = min(workers or usable_cores(), len(left))
        progress(len(results), len(cases))
        finishing: Generator[tuple[int, str], None, None]
        if scheduler and left:
            finishing = on_cluster(job, left, scheduler)
        elif count > 1:
            finishing = in_processes(job, left, count)
        else:
            finishing = ((index, job.run(case)) for index, case in left.items())
        with closing(finishing):
            for index, result in finishing:
                journal.add(index, result)
                results[index] = json.loads(result)
                progress(len(results), len(cases))
        journal.discard()
    return [results[index] for index in range(len(cases))]


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Raises InputError."""
    if workers is not None and scheduler:
        remedy = "The cluster decides how many workers there are."
        raise InputError("does not go with --scheduler", remedy, ("--workers",))
    if workers is not None and workers < 1:
        raise InputError(f"{workers} is too few", "Give 1 or more.", ("--workers",))


def check_report(path: Path) -> None:
    """Raise InputError now, and not when hours of results have nowhere to go."""
    check_replaceable(path)
    check_folder(path.parent, "--out")


def check_folder(folder: Path, option: str) -> None:
    """Raise InputError unless files can be put into the folder, once it has been made."""
    try:
        nearest = next((path for path in (folder, *folder.parents) if path.exists()), folder)
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        problem = f"{folder} cannot be written to ({error.strerror})"
        raise InputError(problem, "Choose another place.", (option,)) from None
