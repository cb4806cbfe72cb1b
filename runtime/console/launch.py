"""Starts the page's process beside a run."""

import json
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...config.shell import command_line
from ..host.processes import lower_priority as lower_priority
from ..host.processes import own_group
from ..operator import Operator

_FAREWELL = 8.0  # seconds for the page to tell its viewers of the end


@contextmanager
def operator_page(run: Path, operator: Operator, say: Callable[[str], None]) -> Iterator[None]:
    """Serve the page from the first scan on, and `say` its URL. The run goes on if it fails."""
    try:
        process = _start()
    except OSError as error:
        say(f"The operator page cannot start: {error}")
        process = None
    if process is None:
        yield
        return
    done = threading.Event()
    usher = threading.Thread(target=_usher, args=(process, run, operator, done, say), daemon=True)
    usher.start()
    try:
        yield
    finally:
        done.set()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_FAREWELL if operator.status else 0)
        process.kill()
        process.wait()
        usher.join(_FAREWELL)


def _start() -> "subprocess.Popen[str]":
    # A group of its own: after Ctrl-C the page has yet to say that the run has ended.
    return subprocess.Popen(
        [sys.executable, "-P", "-X", "utf8", "-m", __package__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        **own_group(),
    )


def _usher(
    process: "subprocess.Popen[str]",
    run: Path,
    operator: Operator,
    done: threading.Event,
    say: Callable[[str], None],
) -> None:
    assert process.stdin and process.stdout
    with suppress(OSError), process.stdout as answers:
        with suppress(OSError), process.stdin as orders:
            # Until its first scan, the path may still be that of another run.
            while operator.status is None:
                if done.wait(0.05):
                    return
            orders.write(json.dumps(str(run.absolute())) + "\n")
        answer = answers.readline().strip()
        if answer.startswith("http://"):
            say(f"Operator page: {answer}")
        elif answer:
            say(f"The operator page cannot start: {answer}")
        if process.wait() and not done.is_set():
            again = command_line("ui", run)
            say(f"The operator page has ended; the run goes on. For another: {again}")
