"""One device's requests and replies on a line: their pauses, their deadline, and their order.

Most replies do not say which request they answer. So what comes unasked is collected as `strays`,
and a reply too many shows that the others cannot be trusted.
"""

import asyncio
import math
import time

from ...host.timers import sleep_at_least
from .contract import LinkError
from .line import Line, Lines, Reply, Take
from .transport import DeadlineError, Wiring, no_reply

# Seconds:
_LONGEST_QUIET = 1.0
_SHORTEST_LINGER = 0.01
_FRAME_GAP = 0.00175


class Dialogue:
    """Each call is made inside `async with`, which takes the line and starts the `timeout`.

    `numbered` replies carry their request's number, so strays are left for `take` to pass over.
    """

    def __init__(self, wiring: Wiring, lines: Lines, numbered: bool, spaced: bool) -> None:
        address, device = wiring.address, wiring.device
        self.ended = asyncio.Event()
        self.ended.set()
        self.timeout = self.left = wiring.timeout
        self.answered = False  # in this call
        self.strays = bytearray()
        self._line = lines.setdefault(address.line, Line(address))
        self._numbered, self._simulated = numbered, wiring.simulated
        self._pause = self._delay = self.quiet = 0.0
        if not wiring.simulated:
            self._pause, self._delay = device.pause, device.connect_delay
            hold_for = wiring.rig.settings.safety.hold_for
            self.quiet = min(max(wiring.timeout, hold_for / 4), _LONGEST_QUIET)
        if spaced and address.serial:
            self._pause = max(self._pause, address.serial.seconds(3.5), _FRAME_GAP)
        self.settling = self._delay + self.quiet
        self._failed_at = -math.inf
        self._slowest = 0.0  # of the recent replies
        self._accounted = 0  # for so many of the line's unanswered requests
        self._asking = self._has_worked = False

    @property
    def in_step(self) -> bool:
        """False from an unanswered request on the line until `fall_in`: its reply may yet come."""
        return self._accounted == self._line.unanswered

    def fall_in(self) -> None:
        self._accounted = self._line.unanswered

    async def connect(self) -> None:
        line = self._line
        await line.join(self.ended)
        await self._wait_until(line.opened_at + self._delay)
        await self.let_pass()
        if not line.is_open:
            raise LinkError("connection lost")
        self.ended.clear()

    async def let_pass(self) -> None:
        """After a failure, wait for a late reply to pass, though not for ever."""
        line, last = self._line, self._failed_at + 2 * self.quiet
        while (wait := min(max(self._failed_at, line.stray_at) + self.quiet, last)) > (
            time.perf_counter()
        ):
            await self._wait_until(wait)

    def abort(self) -> None:
        if self._asking:
            self._line.interrupt(LinkError("connection dropped"))
        self._line.give_up(self.ended)

    def distrust(self) -> None:
        """Opening a serial port restarts some instruments, so one failure alone leaves it open."""
        if self._line.is_open:
            self._miss()
        self._line.give_up(self.ended, keep_port=self._has_worked)
        self._has_worked = False

    def close(self) -> None:
        self._line.leave(self.ended)

    async def __aenter__(self) -> None:
        await self._line.turn.acquire()
        self.left, self.answered = self.timeout, False
        self._slowest *= 0.8
        self.forget_strays()

    async def __aexit__(self, *_: object) -> None:
        self._line.turn.release()

    async def ask(self, request: bytes, take: Take[Reply], needed: bool = True) -> Reply | None:
        """Raises DeadlineError if a `needed` reply does not come, or else LinkError."""
        line = self._line
        if self._pause:
            await self._wait_until(line.used_at + self._pause)
        if line.received:
            self._collect()
        start, self._asking = time.perf_counter(), True
        try:
            reply = await line.ask(request, take, self.left)
        except BaseException:
            line.unanswered += 1  # a gateway may hand the reply even to a new connection
            raise
        finally:
            self._asking = False
        if reply is None:
            if not needed:
                return None
            self._miss()
            if line.received.strip(b"\0"):
                raise DeadlineError(
                    f"{no_reply(self.timeout)}, only {bytes(line.received[-24:])!r}"
                )
            raise no_reply(self.timeout)
        took = line.used_at - start
        self.answered = self._has_worked = True
        if took < self.left:  # or else it was this host that stalled
            self.left, self._slowest = self.left - took, max(self._slowest, took)
        return reply

    async def tell(self, request: bytes) -> None:
        await self._wait_until(self._line.used_at + self._pause)
        if not await self._line.tell(request, self.left):
            raise DeadlineError(f"nothing could be sent within {self.timeout:.3g} s")

    async def linger(self) -> None:
        """Listen for as long as one more reply would take. Whatever comes goes to the strays."""
        if not self._simulated:
            seconds = min(1.5 * self._slowest + _SHORTEST_LINGER, self.timeout, _LONGEST_QUIET)
            line, last = self._line, time.perf_counter() + min(self.timeout, _LONGEST_QUIET)
            while (wait := min(max(line.used_at, line.stray_at) + seconds, last)) > (
                time.perf_counter()
            ):
                await self._wait_until(wait)
                await asyncio.sleep(0)  # after a stall of this host, the bytes are still unread
        self._collect()

    def forget_strays(self) -> None:
        if not self._numbered:
            self._line.received.clear()
            self.strays.clear()

    def _collect(self) -> None:
        if not self._numbered:
            self.strays += self._line.received
            self._line.received.clear()

    def _miss(self) -> None:
        self._line.unanswered += 1
        self._failed_at = time.perf_counter()

    async def _wait_until(self, due: float) -> None:
        if (seconds := due - time.perf_counter()) > 0:
            await sleep_at_least(seconds)
