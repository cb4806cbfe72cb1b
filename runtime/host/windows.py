"""The calls that only Windows has."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = {2: "the closing of its console", 5: "a logoff", 6: "a shutdown"}  # by CTRL_*_EVENT
_LONGEST_WAIT = 20.0  # seconds; Windows itself allows about 5


def kernel32() -> Any:
    """Return None on any other system."""
    libraries = getattr(ctypes, "windll", None)
    return libraries and libraries.kernel32


@contextmanager
def console_closing(stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop` with the cause when the console closes, and live on until the `with` is left.

    Windows ends the process as soon as its handlers return, before Python would see a signal.
    """
    if not (kernel := kernel32()):
        yield
        return
    left = threading.Event()

    def handle(event: int) -> bool:
        if event not in _ENDINGS:
            return False  # Ctrl-C and Ctrl-Break go on to become signals
        stop(_ENDINGS[event])
        left.wait(_LONGEST_WAIT)
        return True

    prototype = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
    handler = prototype(ctypes.c_int, ctypes.c_ulong)(handle)
    kernel.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        left.set()  # first, since a handler that is running cannot be removed
        kernel.SetConsoleCtrlHandler(handler, False)
