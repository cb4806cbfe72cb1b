"""The run's end of the channel. It has a thread of its own, so that no client holds up a scan."""

import asyncio
import json
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ..command_text import FORMS
from ..host.kept_lock import LOOK_EVERY, KeptLock, kept_young
from ..host.sockets import FILE_FAMILY, can_be_a_socket
from ..operator import Operator
from ..signals import Command
from .address import Address, clear_dead_runs

_KINDS = [kind for kind in FORMS if kind != "status"]
_LONGEST_REQUEST = 16384  # bytes; JSON may take 12 for a character of a note
_PATIENCE = 5.0  # seconds for a client to send its request, or to take its reply
_MOST_SILENT = 32  # clients that have yet to send; beyond this the oldest is dropped
_MOST_COMMANDS = 32  # that wait for a scan

Message = dict[str, Any]


class Channel:
    """Serves until `close`. Raises OSError or InputError if it cannot start."""

    def __init__(self, run: Path, operator: Operator, status: Callable[[], Message | None]) -> None:
        self._operator = operator
        self._status = status
        self._token = secrets.token_hex(16)
        self._silent: dict[asyncio.StreamWriter, None] = {}  # oldest first
        self._clients: set[asyncio.Task[Any]] = set()
        self._commands = 0
        self._closing = asyncio.Event()
        clear_dead_runs()
        self._address = Address.of(run)
        with ExitStack() as opened:
            self._lock = KeptLock(self._address.lock, timeout=2)
            opened.callback(self._address.give_up, self._lock)
            self._listener, self._place = _listen(self._address)
            opened.callback(lambda: self._listener.close())
            self._write_card()
            self._loop = asyncio.SelectorEventLoop()
            opened.callback(self._loop.close)
            self._thread = threading.Thread(
                target=self._loop.run_until_complete,
                args=(self._serve(),),
                name="channel",
                daemon=True,
            )
            self._thread.start()
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Send the last replies, and leave nothing behind."""
        with self._opened:
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()

    async def _serve(self) -> None:
        await self._accept()
        closing = asyncio.create_task(self._closing.wait())
        while not (await asyncio.wait([closing], timeout=LOOK_EVERY))[0]:
            with suppress(OSError, InputError):  # it is tried again
                await self._restore()
        # Accept no more, and let those already accepted reach `_attend`.
        self._loop.remove_reader(self._listener)
        await asyncio.sleep(0.01)
        for writer in self._silent:
            writer.transport.abort()
        if self._clients:
            await asyncio.wait(self._clients, timeout=1)
        for task in self._clients:
            task.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)
        self._server.close()
        await asyncio.sleep(0)

    async def _accept(self) -> None:
        self._server = await asyncio.start_server(
            self._attend, sock=self._listener, limit=_LONGEST_REQUEST
        )

    async def _restore(self) -> None:
        """Put back what the system has cleaned away as an old temporary file."""
        self._lock.restore()
        if "socket" in self._place and kept_young(self._address.socket) is None:
            self._listener, self._place = _listen(self._address)
            self._server.close()
            await self._accept()
        if kept_young(self._address.card) is None:
            self._write_card()

    def _write_card(self) -> None:
        draft = self._address.stem.with_suffix(".draft")
        draft.write_text(json.dumps({**self._place, "token": self._token}), encoding="ascii")
        draft.replace(self._address.card)

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task
        self._clients.add(task)
        try:
            with suppress(OSError, asyncio.CancelledError):  # OSError includes a timeout
                try:
                    request = await self._receive(reader, writer)
                    reply = await self._answer(request)
                except (ValueError, OverflowError, RecursionError) as error:
                    reply = {"error": f"the request is not valid: {error}"}
                async with asyncio.timeout(_PATIENCE):
                    writer.write(json.dumps(reply).encode() + b"\n")
                    writer.close()
                    await writer.wait_closed()
        finally:
            writer.transport.abort()
            self._clients.discard(task)

    async def _receive(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Message:
        if len(self._silent) >= _MOST_SILENT:
            oldest = next(iter(self._silent))
            oldest.transport.abort()
            del self._silent[oldest]
        self._silent[writer] = None
        try:
            async with asyncio.timeout(_PATIENCE):
                request = json.loads(await reader.readline())
        finally:
            self._silent.pop(writer, None)
        if not isinstance(request, dict):
            raise ValueError("it is no JSON object")
        if not secrets.compare_digest(ascii(request.get("token")), ascii(self._token)):
            raise ValueError("its token is wrong")
        return request

    async def _answer(self, request: Message) -> Message:
        if request.get("kind") == "status":
            while (status := self._status()) is None:
                if self._closing.is_set():
                    return {"error": "the run ended before its first scan"}
                await asyncio.sleep(0.01)
            return {"status": status}
        command, within = _command(request), request.get("within")
        if not isinstance(within, int | float) or not 0 < within < 1e6:
            raise ValueError("`within` is no time in seconds")
        if self._commands >= _MOST_COMMANDS and command.kind not in ("safe", "stop"):
            return {"error": "too many commands are waiting for the next scan"}
        self._commands += 1
        try:
            verdict = self._operator.ask(command)
            answered = asyncio.wrap_future(verdict)
            await asyncio.wait([answered], timeout=within)
            # Withdrawn, so that a stalled run never acts on it long after the operator gave up.
            if verdict.cancel():
                return {"error": f"no scan took the command within {within:g} s; it is withdrawn"}
            return {"verdict": asdict(await answered)}
        finally:
            self._commands -= 1


def _command(request: Message) -> Command:
    kind, target, value = request.get("kind"), request.get("target", ""), request.get("value")
    if kind not in _KINDS:
        raise ValueError(f"the command is none of {', '.join(_KINDS)}")
    if type(value) is int:
        value = float(value)  # a run file cannot hold every whole number
    if not isinstance(target, str) or not isinstance(value, str | float | None):
        raise ValueError("the target must be text, and the value text or a number")
    command = Command(str(kind), target, value)
    if not f"{target}{command.value}".isprintable():
        raise ValueError("it holds a control character")
    return command


def _listen(address: Address) -> tuple[socket.socket, Message]:
    """Prefer a socket in the private folder. On loopback, the token alone keeps others out."""
    if can_be_a_socket(address.socket):
        address.socket.unlink(missing_ok=True)
        path = str(address.socket)
        return socket.create_server(path, family=FILE_FAMILY), {"socket": path}
    listener = socket.create_server(("127.0.0.1", 0))
    return listener, {"port": listener.getsockname()[1]}
