"""The operator's end of the channel."""

import json
import os
import socket
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ..host.sockets import FILE_FAMILY
from ..signals import Command, Event
from .address import Address


class NotLiveError(InputError):
    """The run has ended, was killed, or does not answer."""


class LiveRun:
    """Operates a run in any process of this user, by its run file. Any thread may use it.

    `timeout` is how many seconds to wait for an answer, on top of two scan periods for a command.
    """

    def __init__(self, run: str | os.PathLike[str], *, timeout: float = 10.0) -> None:
        self.path = Path(run)
        self._timeout = timeout

    @property
    def live(self) -> bool:
        try:
            return Address.of(self.path).is_live()
        except OSError:
            return False

    def status(self) -> dict[str, Any]:
        """Return the latest scan, as `ctl RUN status --json` prints it. Raises NotLiveError."""
        return dict(self._request({"kind": "status"}, self._timeout)["status"])

    def send(self, command: Command) -> Event:
        """Return the scan's verdict: an event of the kind `command`, or `refused`.

        `stop` returns the run's last event, of the kind `end`. That and `safe` give a `failure`
        unless the plant is seen to be safe. Raises NotLiveError, or InputError if no scan
        took the command.
        """
        timing = self.status()["timing"]
        within = self._timeout + 2 * timing["period"] / timing["speed"]
        # The safe values may take that long to arrive.
        arrival = (
            timing.get("safe_within", 0) / timing["speed"] * (command.kind in ("safe", "stop"))
        )
        request = {**asdict(command), "within": within}
        reply = self._request(request, within + arrival + self._timeout)
        give_up = time.monotonic() + self._timeout
        while command.kind == "stop" and self.live and time.monotonic() < give_up:
            time.sleep(0.02)  # so that the caller finds the record closed
        return Event(**reply["verdict"])

    def _request(self, request: dict[str, Any], timeout: float) -> dict[str, Any]:
        if not self.path.is_file():
            remedy = "Give the run file that sim, hil or run named at its start."
            raise NotLiveError("there is no such run file", remedy, file=str(self.path))
        if not self.live:
            remedy = "It has ended, or belongs to another user or computer."
            raise NotLiveError("the run is not live", remedy, file=str(self.path))
        try:
            card = json.loads(Address.of(self.path).card.read_text(encoding="ascii"))
            with _connect(card, timeout) as connection, connection.makefile("rb") as replies:
                connection.sendall(json.dumps({**request, "token": card["token"]}).encode() + b"\n")
                reply: dict[str, Any] = json.loads(replies.readline())
        except (OSError, ValueError):
            problem = "the run does not answer" if self.live else "the run is not live any more"
            remedy = "Look at its terminal and its events, and check the plant."
            raise NotLiveError(problem, remedy, file=str(self.path)) from None
        if "error" in reply:
            raise InputError(reply["error"], file=str(self.path))
        return reply


def _connect(card: dict[str, Any], timeout: float) -> socket.socket:
    if "port" in card:
        return socket.create_connection(("127.0.0.1", card["port"]), timeout)
    connection = socket.socket(FILE_FAMILY)
    try:
        connection.settimeout(timeout)
        connection.connect(card["socket"])
    except OSError:
        connection.close()
        raise
    return connection
