"""What every command shares: options, exit codes, and where messages go."""

import errno
import functools
import io
import json
import logging
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, TextIO

import typer

from ....config.errors import InputError

if TYPE_CHECKING:
    from ...rig.rig import Rig

FAILED, BAD_INPUT, UNREACHABLE = 1, 2, 3
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_results: ContextVar[TextIO] = ContextVar("standard output")

RigArgument = Annotated[str, typer.Argument(metavar="RIG", help="A rig file, or a bundled name.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one key of the rig. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
DurationOption = Annotated[
    str | None, typer.Option("--duration", metavar="TIME", help='Seconds, or such as "30 min".')
]
SeedOption = Annotated[int, typer.Option("--seed", help="Seeds the simulated noise.")]
RunOutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="The run file. By default a new one in runs/."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace the run at --out.")]


def open_rig(rig: str, assignments: list[str] | None) -> "Rig":
    from ....config.loading.document import parse_assignment
    from ...rig.rig import load_rig

    loaded = load_rig(rig, dict(map(parse_assignment, assignments or [])))
    for caution in loaded.cautions():
        say(f"Warning: {caution}")
    return loaded


def say(message: str) -> None:
    """Tell the user something that is not the command's result."""
    print(message, file=sys.stderr, flush=True)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, default=str), file=_results.get())


def explained(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the errors that a user can cause into one message and an exit code."""

    @functools.wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        from ....controllers.design.result import DesignError
        from ...links.core.contract import UnreachableError

        _prepare_output()
        _results.set(sys.stdout)
        try:
            # A user's class may print, which must not spoil the JSON.
            with redirect_stdout(sys.stderr) if options.get("as_json") else nullcontext():
                try:
                    command(*arguments, **options)
                finally:
                    _flush_results()
        except InputError as error:
            _fail(error, BAD_INPUT)
        except UnreachableError as error:
            _fail(error, UNREACHABLE)
        except DesignError as error:
            _fail(error, FAILED)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            problem = f"cannot be written ({error.strerror})"
            place = str(error.filename or "the output")
            _fail(InputError(problem, "Make room, or choose another place.", file=place), BAD_INPUT)

    return guarded


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _prepare_output() -> None:
    # A Windows code page has no μ, and that must not end a run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("reactorloop")
    log.handlers = [_Say()]
    log.setLevel(logging.INFO)


def _flush_results() -> None:
    if (results := _results.get()) is None:  # a program without a console
        return
    try:
        results.flush()
    except OSError:
        # Or Python would try again on its way out, and complain.
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), results.fileno())
        raise


def _fail(error: Exception, code: int) -> NoReturn:
    say(f"Error: {error}")
    raise typer.Exit(code)
