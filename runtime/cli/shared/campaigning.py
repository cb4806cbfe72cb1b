"""What the commands that run campaigns share."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from ...host.signals import ending_signals
from .common import FAILED, say

_INTERRUPTED = 130

WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Processes to use. By default one for each core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster."),
]


@contextmanager
def campaign_progress() -> Iterator[Callable[[int, int], None]]:
    """Yield the `progress` of a campaign, and explain an interruption."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from ...campaigns.errors import CampaignError

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console, hidden = Console(stderr=True), not sys.stderr.isatty()
    bar = Progress(*columns, console=console, transient=True, disable=hidden, redirect_stdout=False)
    task = bar.add_task("Cases", total=None)
    try:
        with bar, _ended_as_by_ctrl_c():
            yield lambda done, total: bar.update(task, completed=done, total=total)
    except CampaignError as error:
        say(f"Error: {error}")
        raise typer.Exit(FAILED) from None
    except KeyboardInterrupt:
        kept = bar.tasks[0].completed
        say(str(CampaignError("Interrupted")) if kept else "Interrupted before any case finished.")
        raise typer.Exit(_INTERRUPTED) from None


@contextmanager
def _ended_as_by_ctrl_c() -> Iterator[None]:
    """Let `kill` and a closed terminal interrupt too. What nohup ignores stays ignored."""
    numbers = [number for number in ending_signals() if signal.getsignal(number) == signal.SIG_DFL]
    with ExitStack() as changed:
        for number in numbers:
            before = signal.signal(number, signal.default_int_handler)
            changed.callback(signal.signal, number, before)
        yield
