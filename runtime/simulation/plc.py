"""The virtual PLC's program: the true plant behind named tags, and a watchdog."""

import asyncio
import math
from collections.abc import Callable

from ...config.tags import ALARM, HEARTBEAT, PLC_HEARTBEAT, READBACK, TRIP
from ..clocks import WallClock
from ..links.contract import SimulationError
from ..links.tag_map import ECHO, IDENTITY, VIRTUAL_PLC, truth_tags
from ..rig import Rig
from ..signals import HEARTBEAT_LIMIT, Event, scan_time
from .plant import SimulatedPlant

_IDLE_CYCLE = 0.05  # wall seconds


class VirtualPlc:
    """Values are in the rig's units, and NaN when bad. A server calls `cycle` before each request.

    The plant stands still until `start` or the first write. In `lockstep` it moves one scan for
    each heartbeat, and no time passes for a watchdog to count.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        speed: float = 1.0,
        lockstep: bool = False,
        seed: int = 0,
        tell: Callable[[Event], None] = lambda event: None,
    ) -> None:
        self.rig = rig
        self._plant = SimulatedPlant(rig, seed)
        self._lockstep, self._tell = lockstep, tell
        self._clock, self._started = WallClock(speed), False
        self._steps = self._told = 0
        # Stalls of the host take wall time however fast the plant runs.
        self._watchdog = rig.watchdog * max(speed, 1.0)
        self._expires_at = math.inf
        self._expired = False
        self._failure: SimulationError | None = None
        self._actuators = {name: index for index, name in enumerate(rig.actuators)}
        self._truth = truth_tags(rig)
        self._values: dict[str, float] = {IDENTITY: VIRTUAL_PLC}
        self._values |= dict.fromkeys((HEARTBEAT, ECHO, ALARM, TRIP, PLC_HEARTBEAT), 0)
        self._advance(0.0)

    def start(self) -> None:
        if not self._started:
            self._started = True
            self._clock.start()

    async def run(self) -> None:
        """Keep the plant and the watchdog going between requests. Raises SimulationError."""
        while not self._failure:
            self.cycle()
            await asyncio.sleep(_IDLE_CYCLE)
        raise self._failure

    def cycle(self) -> None:
        """Bring the plant up to the clock."""
        if self._lockstep or not self._started:
            return
        now = self._clock.now()
        if now >= self._expires_at:
            self._advance(self._expires_at)
            self._plant.actuate([actuator.safe for actuator in self.rig.actuators.values()])
            self._expired, self._expires_at = True, math.inf
            self._report("the heartbeat has stopped; the PLC holds the safe values")
        self._advance(now)

    def read(self, name: str) -> float:
        """Raises SimulationError once the plant cannot go on."""
        if self._failure:
            raise self._failure
        if (actuator := self._actuators.get(name.removesuffix(READBACK))) is not None:
            return self._plant.actuators[actuator]
        if name == PLC_HEARTBEAT:
            self._values[name] = (self._values[name] + 1) % (HEARTBEAT_LIMIT + 1)
        return self._values[name]

    def accepts(self, name: str) -> bool:
        """Whether a client may write the tag. `trip` is one, to stand in for an emergency stop."""
        return name in self._actuators or name in (HEARTBEAT, ALARM, TRIP)

    def write(self, name: str, value: float) -> None:
        """Take a finite value. An actuator stops at the end of its range."""
        self.start()
        if name not in self._actuators:
            changed, self._values[name] = value != self._values[name], value
            if changed and name == HEARTBEAT:
                self._beat()
        elif not self._expired:
            low, high = self.rig.actuators[name].range
            outputs = list(self._plant.actuators)
            outputs[self._actuators[name]] = min(max(value, low), high)
            self._plant.actuate(outputs)

    def _beat(self) -> None:
        if self._lockstep:
            self._steps += 1
            self._advance(scan_time(self._steps, self.rig.period))
        else:
            self._expires_at = self._plant.time + self._watchdog
        if self._expired:
            self._expired = False
            self._report("the heartbeat is back; the PLC takes outputs again")
        self._values[ECHO] = self._values[HEARTBEAT]

    def _advance(self, time: float) -> None:
        if self._failure:
            return
        try:
            self._plant.advance(time)
        except SimulationError as error:
            self._failure = error
            return
        readings = self._plant.measure()
        self._values.update(zip(self.rig.sensors, readings.values, strict=True))
        self._values.update(zip(self._truth, readings.truth, strict=True))
        for event in self._plant.events[self._told :]:
            self._told += 1
            self._tell(event)

    def _report(self, message: str) -> None:
        self._tell(Event(self._plant.time, "simulation", "watchdog", message))
