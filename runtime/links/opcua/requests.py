"""Reads and writes of many nodes, in batches that the server takes, and within a deadline."""

import math
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar

from asyncua import ua

from ...host.timers import sleep_at_least
from ..core.contract import LinkError
from ..core.transport import Deadline, no_reply
from .session import Session, TooMuchError

VALUE = ua.AttributeIds.Value

_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
_CODE = 0xFFFF0000  # of a status; the rest are flags
_FORCED = ua.StatusCodes.GoodLocalOverride

Result = TypeVar("Result")


def node_id(identifier: Any, namespace: int) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)


def status_name(status: ua.StatusCode | None) -> str:
    return str(ua.StatusCode(status.value & _CODE).name) if status and status.value else "Good"


def complaint(status: ua.StatusCode | None) -> str:
    """Return the name of a status that is bad or uncertain, or says that the value is forced."""
    if status and (status.value >> 30 or status.value & _CODE == _FORCED):
        return status_name(status)
    return ""


def content(result: ua.DataValue) -> Any:
    return None if result.Value is None or complaint(result.StatusCode) else result.Value.Value


class Requests:
    def __init__(self, session: Session, pause: float) -> None:
        self.server_time: datetime | None = None  # at the last read
        self._session, self._pause = session, pause
        self._most = {"read": sys.maxsize, "write": sys.maxsize}
        self._timeout = self._left = math.inf
        self._used_at = -math.inf

    def allow(self, seconds: float) -> None:
        """Give the next requests so long, all together."""
        self._timeout = self._left = seconds

    async def learn_limits(self) -> None:
        """One that a refusal has shown stays, since the server does not publish it."""
        for kind, limit in zip(self._most, _LIMITS, strict=True):
            (result,) = await self.read([ua.ReadValueId(node_id(limit, 0), VALUE)])
            if isinstance(most := content(result), int) and most > 0:
                self._most[kind] = min(self._most[kind], most)

    async def read(self, items: list[ua.ReadValueId], stamped: bool = False) -> list[ua.DataValue]:
        stamps = ua.TimestampsToReturn.Source if stamped else ua.TimestampsToReturn.Neither

        async def fetch(batch: list[ua.ReadValueId]) -> Sequence[ua.DataValue]:
            reply = await self._session.read(ua.ReadParameters(0.0, stamps, batch))
            self.server_time = reply.ResponseHeader.Timestamp
            return list(reply.Results)

        return await self._in_batches("read", items, fetch, lambda result: result.StatusCode)

    async def write(self, values: list[ua.WriteValue]) -> list[ua.StatusCode]:
        return await self._in_batches("write", values, self._session.write, lambda status: status)

    async def _in_batches(
        self,
        kind: str,
        items: list[Any],
        carry_out: Callable[[list[Any]], Awaitable[Sequence[Any]]],
        status_of: Callable[[Any], ua.StatusCode | None],
    ) -> list[Any]:
        results: list[Any] = []
        while batch := items[len(results) : len(results) + self._most[kind]]:
            try:
                found = await self._in_time(carry_out, batch)
                last = status_of(found[-1])  # some servers say so of each node
                if len(batch) > 1 and last and last.value == ua.StatusCodes.BadTooManyOperations:
                    raise TooMuchError
                results += found
            except TooMuchError:
                self._most[kind] = (len(batch) + 1) // 2
        return results

    async def _in_time(
        self, carry_out: Callable[[list[Any]], Awaitable[Result]], batch: list[Any]
    ) -> Result:
        if self._pause and (wait := self._used_at + self._pause - time.perf_counter()) > 0:
            await sleep_at_least(wait)
        start, session = time.perf_counter(), self._session
        deadline = Deadline(self._left, session.abort) if self._left < math.inf else None
        session.hint = max(self._left, 0.001) if deadline else 0.0
        try:
            return await carry_out(batch)
        except LinkError:
            if deadline and deadline.passed:
                raise no_reply(self._timeout) from None
            raise
        finally:
            if deadline:
                deadline.cancel()
            session.hint, self._used_at = 0.0, time.perf_counter()
            if (took := self._used_at - start) < self._left:  # or else this host has stalled
                self._left -= took
