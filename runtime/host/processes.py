"""Helper processes: out of reach of Ctrl-C, and giving way to the loop."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from .windows import kernel32

if TYPE_CHECKING:
    import psutil

_NICENESS = 5


def own_group() -> dict[str, Any]:
    """Return the options of `Popen` for a process that Ctrl-C does not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        return {"process_group": 0}


def own_session() -> dict[str, Any]:
    """Return the options of `Popen` for a process that a closed terminal does not reach either."""
    return own_group() if sys.platform == "win32" else {"start_new_session": True}


def kill_session(process: "subprocess.Popen[bytes]") -> None:
    """Kill a process with its `own_session`, and where the system can, all that it has started."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def open_files(process: "psutil.Process") -> int:
    return int(process.num_handles() if sys.platform == "win32" else process.num_fds())


def lower_priority() -> None:
    """Let this process give way to the loop."""
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        kernel32().SetPriorityClass(this_process, subprocess.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        with suppress(OSError):
            os.nice(_NICENESS)
