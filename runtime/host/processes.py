"""Helper processes: out of reach of Ctrl-C, and giving way to the loop."""

import os
import subprocess
import sys
from contextlib import suppress
from typing import Any

from .windows import kernel32

_NICENESS = 5


def own_group() -> dict[str, Any]:
    """Return the options of `Popen` for a process that Ctrl-C does not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        return {"process_group": 0}


def lower_priority() -> None:
    """Let this process give way to the loop."""
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        kernel32().SetPriorityClass(this_process, subprocess.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        with suppress(OSError):
            os.nice(_NICENESS)
