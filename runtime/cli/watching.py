"""The command `ui`, and the option `--ui`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .records import RunArgument
from .shared.common import say

if TYPE_CHECKING:
    from ..operator import Operator
    from ..rig.rig import Rig

UiOption = Annotated[bool, typer.Option("--ui", help="Serve the operator page, and print its URL.")]


def ui(run: RunArgument) -> None:
    """Serve the operator page of a live run, until it ends. Ctrl-C ends the page alone."""
    from ..host.processes import lower_priority

    lower_priority()
    from ..console.server import serve_page

    with suppress(KeyboardInterrupt):
        serve_page(run, lambda url: say(f"Operator page: {url}"))
        say("The run has ended.")


@contextmanager
def watched(
    wanted: bool, rig: "Rig", out: Path | None, operator: "Operator"
) -> Iterator[Path | None]:
    """Serve the page if it is `wanted`, and yield the `out` to run with."""
    if not wanted:
        yield out
        return
    from ..console.launch import operator_page
    from ..records.location import claim

    if out is None:  # the page has to know the name
        out = claim(None, rig.name, overwrite=False)
        out.unlink()
    with operator_page(out, operator, say):
        yield out
