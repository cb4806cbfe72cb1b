"""Keeps the computer from going to sleep by itself. Each way ends with this process."""

import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .errors import plain_cause
from .windows import kernel32

_CONTINUOUS, _SYSTEM_REQUIRED = 0x80000000, 0x1  # of SetThreadExecutionState
# Each holds its lock while `cat` runs, which is until our end of its input closes.
_MACOS = ("caffeinate", "-i", "-s", "cat")
_LINUX = ("systemd-inhibit", "--what=sleep:idle", "--who=reactorloop", "--why=A live run", "cat")
_LOOK_EVERY = 0.5  # seconds


@contextmanager
def held_awake(warn: Callable[[str], None]) -> Iterator[None]:
    """Never waits for the system. Another thread calls `warn` if it refuses, then or later."""
    done = threading.Event()

    def hold() -> None:
        if kernel := kernel32():
            cause = _ask_windows(kernel, done)
        else:
            cause = _run_holder(_MACOS if sys.platform == "darwin" else _LINUX, done)
        if cause:
            warn(f"the computer cannot be kept awake ({cause}). Switch off its sleep yourself.")

    holder = threading.Thread(target=hold, name="awake", daemon=True)
    holder.start()
    try:
        yield
    finally:
        done.set()
        holder.join()


def _ask_windows(kernel: Any, done: threading.Event) -> str:
    if not kernel.SetThreadExecutionState(_CONTINUOUS | _SYSTEM_REQUIRED):
        return "Windows refused"
    done.wait()
    kernel.SetThreadExecutionState(_CONTINUOUS)
    return ""


def _run_holder(words: tuple[str, ...], done: threading.Event) -> str:
    """Return why the program did not hold on until `done`, or nothing."""
    try:
        process = subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,  # out of reach of Ctrl-C
        )
    except OSError as error:
        return f"{words[0]}: {plain_cause(error)}"
    with process:
        while process.poll() is None and not done.wait(_LOOK_EVERY):
            pass
        early = process.returncode is not None
        with suppress(subprocess.TimeoutExpired):
            _, complaint = process.communicate(timeout=1)
            if early or process.returncode:
                return f"{words[0]}: {' '.join(complaint.split()) or 'it has ended'}"
        process.kill()
    return ""
