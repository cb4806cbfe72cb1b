"""The link to a simulated plant in this process."""

from collections.abc import Sequence

from ..clocks import Clock
from ..signals import Readings
from ..simulation.plant import SimulatedPlant


class InProcessLink:
    """Brings the plant up to the clock at each request."""

    resolutions: Sequence[float] = ()

    def __init__(self, plant: SimulatedPlant, clock: Clock) -> None:
        self._plant = plant
        self._clock = clock

    async def open(self) -> None:
        """There is nothing to connect."""

    async def read(self) -> Readings:
        self._plant.advance(self._clock.now())
        return self._plant.measure()

    async def write(self, outputs: Sequence[float], heartbeat: int | None, alarm: bool) -> None:
        self._plant.advance(self._clock.now())
        self._plant.actuate(outputs)

    async def close(self) -> None:
        """There is nothing to disconnect."""
