"""Real-time priority, a core and locked memory: each lasts for a `with`, or is refused."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn


class RefusedError(Exception):
    """Says what the system refused, why, and the remedy."""


if sys.platform == "linux":
    import resource

    _CURRENT, _FUTURE, _ON_FAULT = 1, 2, 4  # of mlockall

    @contextmanager
    def real_time(priority: int) -> Iterator[None]:
        """For this thread alone: no thread or process that it starts inherits it."""
        policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
        try:
            wanted = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, wanted, os.sched_param(priority))
        except OSError as error:
            raise RefusedError(
                f"the system refused real-time priority ({error.strerror}). "
                f"Raise this user's rtprio limit to {priority}; `ulimit -r` shows it."
            ) from None
        try:
            yield
        finally:
            try:
                os.sched_setscheduler(0, policy, parameters)
            except PermissionError:  # only root may clear the flag
                with suppress(PermissionError):
                    os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, parameters)

    @contextmanager
    def pinned(cpu: int) -> Iterator[None]:
        """For this thread. Those that are already running keep their cores."""
        before = os.sched_getaffinity(0)
        try:
            os.sched_setaffinity(0, {cpu})
        except OSError as error:
            raise RefusedError(
                f"the system refused core {cpu} ({error.strerror}). "
                f"Choose one of {', '.join(map(str, sorted(before)))}."
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):  # those cores may have been taken away
                os.sched_setaffinity(0, before)

    @contextmanager
    def locked_memory() -> Iterator[None]:
        """Each page stays in memory from its first use, so untouched reserves cost nothing."""
        library, was_locked = ctypes.CDLL(None, use_errno=True), _locked_bytes() > 0
        remedy = "Set this user's memlock limit to unlimited; `ulimit -l` shows it."
        if library.mlockall(_CURRENT | _FUTURE | _ON_FAULT):
            cause = os.strerror(ctypes.get_errno())
            raise RefusedError(f"the system refused to lock the memory ({cause}). {remedy}")
        try:
            # Only a process that is exempt from the limit can be beyond it.
            limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
            if limit != resource.RLIM_INFINITY and _locked_bytes() <= limit:
                raise RefusedError(
                    f"the system locks only {limit / 2**20:.0f} MiB of memory, "
                    f"and a run that outgrew that would fail. {remedy}"
                )
            yield
        finally:
            if not was_locked:
                library.munlockall()

    def _locked_bytes() -> int:
        with suppress(OSError):
            if found := re.search(rb"VmLck:\s*(\d+)", Path("/proc/self/status").read_bytes()):
                return 1024 * int(found[1])
        return 0

elif sys.platform == "win32":
    _KERNEL = ctypes.WinDLL("kernel32", use_last_error=True)
    _KERNEL.SetThreadAffinityMask.restype = ctypes.c_size_t
    _THIS_THREAD, _TIME_CRITICAL = ctypes.c_void_p(-2), 15

    @contextmanager
    def real_time(priority: int) -> Iterator[None]:
        """Windows has one such level for a thread, whatever the number."""
        before = _KERNEL.GetThreadPriority(_THIS_THREAD)
        if not _KERNEL.SetThreadPriority(_THIS_THREAD, _TIME_CRITICAL):
            raise RefusedError(f"the system refused real-time priority ({_last_error()}).")
        try:
            yield
        finally:
            _KERNEL.SetThreadPriority(_THIS_THREAD, before)

    @contextmanager
    def pinned(cpu: int) -> Iterator[None]:
        if not (before := _KERNEL.SetThreadAffinityMask(_THIS_THREAD, ctypes.c_size_t(1 << cpu))):
            remedy = f"Choose one below {os.cpu_count()}."
            raise RefusedError(f"the system refused core {cpu} ({_last_error()}). {remedy}")
        try:
            yield
        finally:
            _KERNEL.SetThreadAffinityMask(_THIS_THREAD, ctypes.c_size_t(before))

    def locked_memory() -> NoReturn:
        _unavailable("locked memory")

    def _last_error() -> str:
        return ctypes.FormatError(ctypes.get_last_error()).rstrip(".")

else:

    def real_time(priority: int) -> NoReturn:
        _unavailable("real-time priority")

    def pinned(cpu: int) -> NoReturn:
        _unavailable("choice of core")

    def locked_memory() -> NoReturn:
        _unavailable("locked memory")


def _unavailable(what: str) -> NoReturn:
    raise RefusedError(f"this system offers no {what}. Remove the key.")
