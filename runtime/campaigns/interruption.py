"""Ctrl-C in a campaign: a case stops in good order, and what it has found is not lost."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Interrupted(KeyboardInterrupt):
    """`so_far` is what would have been returned, for the part that has run."""

    def __init__(self, so_far: Any) -> None:
        super().__init__()
        self.so_far = so_far


@contextmanager
def interruptions_to(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` for the first signal that would raise KeyboardInterrupt. A second raises it."""
    numbers = [n for n in signal.Signals if signal.getsignal(n) is signal.default_int_handler]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def restore() -> None:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)

    def hear(*_: object) -> None:
        restore()
        stop()

    for number in numbers:
        signal.signal(number, hear)
    try:
        yield
    finally:
        restore()
