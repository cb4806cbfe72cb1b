"""The end of a run: write the safe values, see them arrive, and hand the plant back."""

from collections.abc import Callable

from ...config.durations import describe
from ...config.schema.tags import CLAIM
from ..links.core.contract import Link, LinkError, SimulationError, salvaged
from ..scan.scan import Scan
from ..signals import Event
from .clocks import Clock, VirtualClock
from .safe_state import NEVER_ANSWERED, NOT_FOLLOWED, SafeState, in_words

_LONGEST_PAUSE = 0.2  # wall seconds between two looks at the read-backs
_LEAST_LOOKS = 3  # however fast the plant's time runs
_PATIENCE_TOLD = 1.0  # seconds of waiting, after which the operator is told what for


class Ending:
    def __init__(
        self, scan: Scan, link: Link, clock: Clock, announce: Callable[[list[Event]], None]
    ) -> None:
        self.safe = SafeState(scan)
        self.written_at = clock.now()
        self._scan, self._link, self._clock, self._announce = scan, link, clock, announce
        self._kept = ""  # why the plant could not be handed back

    async def run(self, failed: bool) -> None:
        """Whatever this raises, `outcome` still tells the truth."""
        scan, safe = self._scan, self.safe
        alarm = scan.alarms.sounding or failed
        safe.look_again()
        try:
            await self._write(None, alarm, closing=True)
            self.written_at = self._clock.now()
            waited = await self._await_arrival(alarm)
            # Neither of these is cured by a horn, or by leaving the instruments running.
            if any(d.reason not in (NEVER_ANSWERED, NOT_FOLLOWED) for d in safe.doubts.values()):
                if waited and not alarm:
                    await self._write(None, alarm=True)
            elif not (failed or scan.trip) and self._has_to_hand_back():
                await self._link.hand_back()
        except LinkError as error:
            self._kept = f"the plant could not be handed back ({error})"
        except SimulationError:
            pass  # what is in doubt stays so

    def outcome(self) -> tuple[str, str]:
        """Return the kind of the run's last event, and how its message ends."""
        scan = self._scan
        if scan.shadow:
            return "end", "in shadow, nothing was written"
        if doubts := self.safe.doubts:
            return "failure", in_words(doubts)
        safe = zip(scan.rig.actuators, scan.actuators.safe, strict=True)
        values = ", ".join(f"{name} = {value:g}" for name, value in safe)
        done = f"wrote the safe values: {values}" if values else "it has no outputs"
        return ("failure", f"{done}; but {self._kept}") if self._kept else ("end", done)

    async def _await_arrival(self, alarm: bool) -> bool:
        """Keep the heartbeat going meanwhile. Return whether that took more than one look."""
        scan, clock, safe = self._scan, self._clock, self.safe
        pause = scan.rig.period
        if not isinstance(clock, VirtualClock):
            pause = min(pause, _LONGEST_PAUSE * clock.speed)
        began, looks, told = clock.now(), 0, False
        while True:
            waited = clock.now() - began if looks >= _LEAST_LOOKS else 0.0
            awaited = {name: d.patience for name, d in safe.doubts.items() if d.patience > waited}
            if looks and not awaited:
                return looks > 1
            if looks and waited >= _PATIENCE_TOLD and not told:
                told, longest = True, describe(max(awaited.values()))
                news = f"waiting up to {longest} for {', '.join(awaited)} to be safe"
                self._announce([Event(clock.now(), "warning", "runtime", news)])
            if looks:
                due = clock.now() + pause
                while not await clock.approach(due):
                    pass
                await self._write(scan.next_heartbeat(), alarm)
            elif not scan.rig.actuators:
                return False
            try:
                readings = await self._link.read()
            except LinkError as error:
                readings = salvaged(error, scan.rig)
            safe.read(readings, clock.now())
            looks += 1

    async def _write(self, heartbeat: int | None, alarm: bool, closing: bool = False) -> None:
        try:
            delivery = await self._link.write(self._scan.actuators.safe, heartbeat, alarm, closing)
        except LinkError as error:
            self.safe.wrote(str(error), error.delivery)
        except BaseException as error:
            self.safe.wrote(str(error) or type(error).__name__, None)
            raise
        else:
            self.safe.wrote("", delivery)

    def _has_to_hand_back(self) -> bool:
        tables = self._scan.rig.settings.tag_tables.values()
        return any(CLAIM in table.tags or getattr(table, "on_stop", None) for table in tables)
