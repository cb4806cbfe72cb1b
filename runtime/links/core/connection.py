"""Keeps a transport connected."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from ....config.errors import InputError
from .contract import LinkError
from .transport import DeadlineError, Transport, reason

_FIRST_PAUSE = 0.05  # seconds between attempts; it doubles

Result = TypeVar("Result")


class Connection:
    """Reconnects in a task of its own, so that an exchange fails at once while the PLC is away.

    `greet` runs on each new connection before anything else may use it. An attempt to reconnect
    gets `first_patience`, and more after each timeout, up to `patience`. Times are wall seconds.
    """

    def __init__(
        self,
        transport: Transport,
        greet: Callable[[], Awaitable[None]],
        *,
        first_patience: float,
        patience: float,
        longest_pause: float,
    ) -> None:
        self._transport = transport
        self._greet = greet
        self._first_patience, self._patience = first_patience, patience
        self._longest_pause = longest_pause
        self._pause = 0.0
        self._failure = "connection lost"
        self._greeted = False
        self._keeper: asyncio.Task[None] | None = None

    @property
    def is_up(self) -> bool:
        return self._greeted and not self._transport.ended.is_set()

    async def open(self) -> None:
        """Connect for the first time. Raises LinkError or InputError."""
        start = time.perf_counter()
        await self._attempt(self._patience)
        self._first_patience = max(self._first_patience, 2 * (time.perf_counter() - start))
        self._keeper = asyncio.create_task(self._keep_connected(), name="reconnect")

    async def exchange(self, requests: Callable[[], Awaitable[Result]], seconds: float) -> Result:
        """Raises LinkError. What timed out or was cancelled could act later, so it disconnects."""
        if not self.is_up:
            raise LinkError(self._failure)
        task = asyncio.current_task()
        assert task
        cancellations, self._transport.timeout = task.cancelling(), seconds
        try:
            try:
                result = await requests()
            finally:
                # Python 3.11 swallows a cancellation that coincides with a reply.
                if task.cancelling() > cancellations:
                    self._transport.abort()
                    raise asyncio.CancelledError
        except LinkError as error:
            self._failure = str(error)
            raise
        self._pause, self._failure = 0.0, "connection lost"
        return result

    async def close(self) -> None:
        try:
            if self._keeper:
                # Repeated, since a library can swallow one.
                while self._keeper.cancel():
                    await asyncio.wait([self._keeper], timeout=0.1)
            with suppress(LinkError):
                await self.exchange(self._transport.close, 1.0)
        finally:
            self._transport.abort()

    async def _attempt(self, seconds: float) -> None:
        self._greeted = False
        attempt = asyncio.create_task(self._connect_and_greet(), name="connect")
        try:
            if not (await asyncio.wait([attempt], timeout=seconds + self._transport.settling))[0]:
                raise DeadlineError(f"no reply within {seconds:.3g} s")
            attempt.result()
            self._greeted = True
        finally:
            if not self._greeted:
                attempt.add_done_callback(lambda done: done.cancelled() or done.exception())
                while attempt.cancel():
                    self._transport.abort()
                    await asyncio.wait([attempt], timeout=0.1)
                self._transport.abort()

    async def _connect_and_greet(self) -> None:
        await self._transport.connect()
        try:
            await self._greet()
        except InputError:
            with suppress(LinkError):
                await self._transport.close()
            raise

    async def _keep_connected(self) -> None:
        while True:
            await self._transport.ended.wait()
            patience = self._first_patience
            while not self.is_up:
                await asyncio.sleep(self._pause)
                self._pause = min(max(2 * self._pause, _FIRST_PAUSE), self._longest_pause)
                try:
                    await self._attempt(patience)
                except Exception as error:  # whatever the PLC answers, the attempts go on
                    self._failure = (
                        error.problem if isinstance(error, InputError) else reason(error)
                    )
                    if isinstance(error, DeadlineError):
                        patience = min(1.25 * patience, self._patience)
