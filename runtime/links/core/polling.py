"""The transport of a device that is asked one thing at a time, as by Modbus or in text."""

import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Generic, Protocol, TypeVar

from ....config.schema.raw_numbers import RawFormat
from .contract import LinkError
from .dialogue import Dialogue
from .stragglers import Stragglers
from .transport import WRITE_ONLY, DeadlineError, Doubt, Names, Raw, Wiring

UNASKED = "a reply came that was not asked for"
Found = dict[str, float | str]  # by tag: the raw number, or why there is none

_SILENT_TRIES = 3  # tags, before a device that has answered nothing counts as absent
_SHORTEST_TRY = 1.0  # seconds


class Request(Protocol):
    @property
    def names(self) -> Names: ...


Ask = TypeVar("Ask", bound=Request)
Put = TypeVar("Put", bound=Request)
One = TypeVar("One", bound=Request)


class PollingTransport(ABC, Generic[Ask, Put]):
    """A call ends at its first unanswered request. The tags not yet reached fail with it."""

    formats: dict[str, RawFormat]

    def __init__(self, wiring: Wiring, dialogue: Dialogue) -> None:
        self.ended, self.settling, self.timeout = dialogue.ended, dialogue.settling, wiring.timeout
        self._wiring, self._dialogue = wiring, dialogue
        self._unread, self._unwritten = Stragglers(), Stragglers()
        self._asks = lru_cache(256)(lambda names: self._plan_reads(self._readable(names)))
        self._puts = lru_cache(256)(self._plan_writes)

    @abstractmethod
    def _plan_reads(self, names: Names) -> list[Ask]: ...

    @abstractmethod
    def _plan_writes(self, names: Names) -> list[Put]: ...

    @abstractmethod
    async def _fetch(self, request: Ask, found: Found) -> None: ...

    @abstractmethod
    async def _put(self, request: Put, raws: dict[str, float], doubts: dict[str, Doubt]) -> None:
        """Remove from `doubts` each tag that was taken as sent, and replace those of the others."""

    @abstractmethod
    def _could_be_confused(self, plan: Sequence[Ask]) -> bool:
        """Whether a reply too many could pass for that of another request."""

    @abstractmethod
    def _holds_reply(self, strays: bytearray) -> bool: ...

    async def connect(self) -> None:
        await self._dialogue.connect()

    async def start(self) -> None:
        pass

    async def stop(self) -> None:
        pass

    def abort(self) -> None:
        self._dialogue.abort()

    async def close(self) -> None:
        self._dialogue.close()

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        """Return the tags that get no reply, while others do."""
        names, dialogue, patience = self._readable(names), self._dialogue, self.timeout
        with suppress(DeadlineError):
            await self._read(names, {}, distrust=False)
            if not self._unread:
                return {}
        silent: dict[str, str] = {}
        answering = ""
        self.timeout = min(patience, max(self._wiring.timeout, _SHORTEST_TRY))
        try:
            for name in sorted(names, key=lambda name: self._unread.rank((name,))):
                await dialogue.let_pass()
                dialogue.fall_in()
                self._unread.answered((name,))
                try:
                    await self._read((name,), {}, distrust=False)
                    answering = name
                except DeadlineError as error:
                    silent[name] = str(error)
                    if not answering and len(silent) == min(len(names), _SILENT_TRIES):
                        self.abort()
                        raise DeadlineError(f"{error} (asked for {', '.join(silent)})") from None
        finally:
            self.timeout = patience
        await dialogue.let_pass()
        for name in silent:
            self._unread.give_rest(name)
        return {name: f"{why}, though {answering} is answered" for name, why in silent.items()}

    async def read(self, names: Names) -> Raw:
        found: Found = {}
        why = await self._read(names, found)
        raws, bad = [], {}
        for name in names:
            raw = found.get(name, why)
            if isinstance(raw, str):
                bad[name] = raw if self._wiring.tags[name].readable else WRITE_ONLY
                raw = math.nan
            raws.append(raw)
        return raws, bad

    async def write(
        self, names: Names, raws: Sequence[float], closing: bool = False
    ) -> dict[str, Doubt]:
        by_name, dialogue = dict(zip(names, raws, strict=True)), self._dialogue
        doubts = dict.fromkeys(names, Doubt("refused", "no reply"))
        plan = _ordered(self._puts, names, self._unwritten, rest=not closing)
        dialogue.timeout = self.timeout
        async with dialogue:
            await self._go_through(
                plan, lambda put: self._put(put, by_name, doubts), self._unwritten
            )
        return doubts

    def _readable(self, names: Names) -> Names:
        return tuple(name for name in names if self._wiring.tags[name].readable)

    async def _read(self, names: Names, found: Found, distrust: bool = True) -> str:
        """Fill `found`, and return why any tag is missing from it."""
        plan, dialogue = _ordered(self._asks, names, self._unread), self._dialogue
        dialogue.timeout = self.timeout
        async with dialogue:
            if plan and not dialogue.in_step:
                # A device answers in order, so after this reply no earlier one is still to come.
                await self._go_through(
                    plan[:1], lambda r: self._fetch(r, {}), self._unread, distrust
                )
                await dialogue.linger()
                dialogue.fall_in()
                dialogue.left = self.timeout
            for _ in range(2):
                dialogue.forget_strays()
                why = await self._go_through(
                    plan, lambda ask: self._fetch(ask, found), self._unread, distrust
                )
                if not self._could_be_confused(plan):
                    return why
                if dialogue.in_step:
                    await dialogue.linger()
                if not self._holds_reply(dialogue.strays):
                    return why
                found.clear()
                if not dialogue.in_step:
                    break
        return UNASKED

    async def _go_through(
        self,
        plan: Sequence[One],
        carry_out: Callable[[One], Awaitable[None]],
        stragglers: Stragglers,
        distrust: bool = True,
    ) -> str:
        dialogue = self._dialogue
        for request in plan:
            try:
                await carry_out(request)
            except DeadlineError as error:
                stragglers.missed(request.names, self.timeout, dialogue.answered)
                if dialogue.answered:
                    return str(error)
                if distrust:
                    dialogue.distrust()
                raise
            except LinkError:
                dialogue.distrust()
                raise
            if stragglers:
                stragglers.answered(request.names)
        return "no reply"


def _ordered(
    plan_of: Callable[[Names], list[One]], names: Names, stragglers: Stragglers, rest: bool = True
) -> list[One]:
    if not stragglers:
        return plan_of(names)
    plan = [request for group in stragglers.groups(names, rest) for request in plan_of(group)]
    return sorted(plan, key=lambda request: stragglers.rank(request.names))
