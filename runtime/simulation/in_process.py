"""The link to a simulated plant in this process."""

from collections.abc import Sequence

from ..execution.clocks import Clock
from ..links.core.contract import LinkError
from ..signals import Readings
from .guarded_plant import GuardedPlant


class InProcessLink:
    """Brings the plant up to the clock at each request. No reply may take `timeout` seconds."""

    resolutions: Sequence[float] = ()

    def __init__(self, plant: GuardedPlant, clock: Clock, timeout: float) -> None:
        self._plant = plant
        self._clock = clock
        self._timeout = timeout
        self._faults = plant.faults.link

    async def open(self) -> None:
        """There is nothing to connect."""

    async def read(self) -> Readings:
        plant = self._plant
        plant.catch_up(self._clock.now())
        readings = plant.measure()
        if self._faults:
            await self._await_reply()
        return readings

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> None:
        plant, now = self._plant, self._clock.now()
        if now > plant.time:
            plant.catch_up(now)
        if not (self._faults and plant.faults.link_is_down):
            plant.receive(outputs)
        if self._faults:
            await self._await_reply()
        if heartbeat is not None:
            plant.beat(heartbeat)

    async def close(self) -> None:
        """There is nothing to disconnect."""

    async def _await_reply(self) -> None:
        plant = self._plant
        withheld, plant.withholds_reply = plant.withholds_reply, False
        if withheld or plant.faults.link_is_down:
            raise LinkError("connection lost")
        delay = plant.faults.delay
        await self._clock.approach(self._clock.now() + min(delay, self._timeout))
        if delay >= self._timeout:
            raise LinkError(f"no reply within {self._timeout:.3g} s")
