"""Tells a rig's own program of each trip, alarm and unplanned end, from a thread of its own."""

import json
import math
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from ...config.errors import InputError
from ..host.processes import kill_session, own_session
from ..links.core.address import PASSWORD_VARIABLE, USER_VARIABLE
from ..rig.rig import Rig
from ..signals import Event

_KEY = ("safety", "alarm_command")
_SECRETS = (USER_VARIABLE, PASSWORD_VARIABLE)
_BY_THE_OPERATOR = ("", "SIGINT")  # `ctl RUN stop`, and Ctrl-C
_MOST_WAITING = 100  # alarms; the oldest go first
_QUOTED = 200  # bytes of the program's standard error


def alarm_command_of(rig: Rig) -> list[str]:
    """Return the command with its program's full path. Raises InputError if that is missing."""
    if not rig.settings.safety.alarm_command:
        return []
    program, *arguments = rig.settings.safety.alarm_command
    path = rig.document.origin(_KEY).folder.absolute() / program
    found = shutil.which(program) if Path(program).name == program else None
    if not (found := found or shutil.which(path)):
        problem = f"the alarm command's program {program!r} is missing, or may not be executed"
        remedy = 'Give the program and each argument apart, as in ["python", "notify.py"].'
        raise InputError(problem, remedy, _KEY, rig.document.origin(_KEY).label)
    return [str(Path(found).absolute()), *arguments]


class AlarmCommand:
    """Runs the program once for each event, one at a time, and trips and failures first."""

    def __init__(self, rig: Rig, command: list[str], run: Path, warn: Callable[[str], None]):
        self._command = command
        self._folder = rig.document.origin(_KEY).folder.absolute()
        self._timeout = rig.settings.safety.alarm_command_timeout
        self._about = {"rig": rig.name, "run": str(run.absolute())}
        self._warn = warn
        self._urgent: deque[dict[str, Any]] = deque()
        self._alarms: deque[dict[str, Any]] = deque(maxlen=_MOST_WAITING)
        self._news = threading.Semaphore(0)
        self._closes_at = math.inf
        self._thread = threading.Thread(target=self._work, name="alarm command", daemon=True)
        self._thread.start()

    def hear(self, event: Event, stopped_by: str = "") -> None:
        """The end of a run is news too, if it was `stopped_by` anything but an operator."""
        unplanned = event.kind == "end" and stopped_by not in _BY_THE_OPERATOR
        if unplanned or event.kind in ("trip", "failure", "alarm"):
            at = datetime.now().astimezone().isoformat(timespec="seconds")
            queue = self._alarms if event.kind == "alarm" else self._urgent
            queue.append({**asdict(event), "at": at, **self._about})
            self._news.release()

    def close(self) -> None:
        """Pass on what is left, for no longer than one timeout."""
        self._closes_at = time.monotonic() + self._timeout
        self._news.release()
        self._thread.join()

    def _work(self) -> None:
        while self._news.acquire():
            if queue := self._urgent or self._alarms:
                event = queue.popleft()
                if failure := self._pass_on(event):
                    self._warn(f"{failure}; not passed on: {event['kind']}, {event['message']}")
            elif self._closes_at < math.inf:
                return

    def _pass_on(self, event: dict[str, Any]) -> str:
        """Return what went wrong, if anything."""
        timeout = min(self._timeout, self._closes_at - time.monotonic())
        if timeout <= 0:
            return "the run ended before the alarm command's turn"
        try:
            # A file, since a pipe would be held open by whatever the program leaves running.
            with _scratch_file() as errors:
                code = self._execute(json.dumps(event).encode() + b"\n", errors, timeout)
                errors.seek(max(errors.seek(0, os.SEEK_END) - _QUOTED, 0))
                said = errors.read(_QUOTED).decode(errors="replace").strip().rpartition("\n")[2]
        except subprocess.TimeoutExpired:
            return f"the alarm command was ended after {timeout:.3g} s"
        except (OSError, ValueError) as error:
            return f"the alarm command could not be started ({error})"
        return f"the alarm command exited with {code}{said and f' ({said!r})'}" if code else ""

    def _execute(self, text: bytes, errors: IO[bytes], timeout: float) -> int:
        with subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            cwd=self._folder,
            # What it prints may be recorded, so it is not told the PLC's secrets.
            env={k: v for k, v in os.environ.items() if k not in _SECRETS},
            # Apart from the terminal, whose Ctrl-C or hang-up may be the very news.
            **own_session(),
        ) as process:
            try:
                process.communicate(text, timeout)
            except subprocess.TimeoutExpired:
                kill_session(process)
                raise
        return process.returncode


def _scratch_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError:  # a full disk is one of the things to tell
        return Path(os.devnull).open("w+b")
