"""The virtual PLC's program: the true plant behind named tags, and a watchdog."""

import asyncio
import math
from collections.abc import Callable

from ....config.schema.tags import ALARM, HEARTBEAT, PLC_HEARTBEAT, READBACK, TRIP
from ...execution.clocks import WallClock
from ...links.core.contract import SimulationError
from ...links.core.tag_map import ECHO, IDENTITY, VIRTUAL_PLC, truth_tags
from ...rig.rig import Rig
from ...signals import HEARTBEAT_LIMIT, Event, scan_time
from ..guarded_plant import GuardedPlant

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
        self.rig, self.speed = rig, speed
        # Stalls of the host take wall time however fast the plant runs.
        watchdog = math.inf if lockstep else rig.watchdog * max(speed, 1.0)
        self.plant = GuardedPlant(rig, seed, watchdog)
        self._lockstep, self._tell = lockstep, tell
        self._clock, self._started = WallClock(speed), False
        self._steps = self._told = 0
        self._failure: SimulationError | None = None
        self._actuators = {name: index for index, name in enumerate(rig.actuators)}
        self._truth = truth_tags(rig)
        self._values: dict[str, float] = {IDENTITY: VIRTUAL_PLC}
        self._values |= dict.fromkeys((ALARM, TRIP, PLC_HEARTBEAT), 0)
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
        if self._started and not self._lockstep:
            self._advance(self._clock.now())

    def read(self, name: str) -> float:
        """Raises SimulationError once the plant cannot go on."""
        if self._failure:
            raise self._failure
        if (actuator := self._actuators.get(name.removesuffix(READBACK))) is not None:
            plant = self.plant
            seen = plant.faults.read_back(plant.actuators) if name.endswith(READBACK) else None
            return (seen or plant.actuators)[actuator]
        if name in (HEARTBEAT, ECHO):
            return self.plant.heartbeat
        if name == PLC_HEARTBEAT:
            self._values[name] = (self._values[name] + 1) % (HEARTBEAT_LIMIT + 1)
        return self._values[name]

    def accepts(self, name: str) -> bool:
        """Whether a client may write the tag. `trip` is one, to stand in for an emergency stop."""
        return name in self._actuators or name in (HEARTBEAT, ALARM, TRIP)

    def write(self, name: str, value: float) -> None:
        """Take a finite value. An actuator stops at the end of its range."""
        self.start()
        if (actuator := self._actuators.get(name)) is not None:
            low, high = self.rig.actuators[name].range
            outputs = list(self.plant.commanded)
            outputs[actuator] = min(max(value, low), high)
            self.plant.receive(outputs, only=actuator)
        elif name != HEARTBEAT:
            self._values[name] = value
        elif self.plant.beat(value) and self._lockstep:
            self._steps += 1
            self._advance(scan_time(self._steps, self.rig.period))

    def _advance(self, time: float) -> None:
        if self._failure:
            return
        try:
            self.plant.catch_up(time)
        except SimulationError as error:
            self._failure = error
            return
        readings = self.plant.measure()
        self._values.update(zip(self.rig.sensors, readings.values, strict=True))
        self._values.update(zip(self._truth, readings.truth, strict=True))
        for event in self.plant.events[self._told :]:
            self._told += 1
            self._tell(event)
