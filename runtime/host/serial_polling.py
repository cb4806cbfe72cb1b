"""On Windows a serial port is polled. pymodbus's own polling does not survive a port that fails."""

import asyncio
from functools import partial
from typing import Any

_POLL_EVERY = 0.0005  # seconds


def poll_safely(line: Any) -> None:
    """Give a new pymodbus transport, if it is polled, a task that turns any failure into a close.

    Its own would repeat an aborted write for ever, without letting the event loop run.
    """
    if getattr(line, "force_poll", False):
        line.polling_task = partial(_poll, line)


async def _poll(line: Any) -> None:
    while line.sync_serial:
        await asyncio.sleep(_POLL_EVERY)
        try:
            if unsent := b"".join(line.intern_write_buffer):
                line.intern_write_ready()
                if b"".join(line.intern_write_buffer) == unsent:
                    raise OSError("the serial write was aborted")
            if line.sync_serial and line.sync_serial.in_waiting:
                line.intern_read_ready()
        except OSError as error:  # an adapter that is unplugged fails when it is asked for input
            line.close(error)
