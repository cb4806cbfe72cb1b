"""On/off control with a dead band, as in a thermostat."""

from typing import Annotated, Literal

from pydantic import Field

from ...config.settings import Number
from ..contract import Controller, ControllerSettings, Known, LoopContext, Vector


class OnOffSettings(ControllerSettings):
    """A thermostat: fully on or fully off, with a band around the setpoint."""

    uses_model = False
    tunable = ("band",)

    band: Annotated[Number, Field(ge=0)] = Field(
        description="The width of the band, centred on the setpoint, in which nothing switches."
    )
    action: Literal["heat", "cool"] = Field(
        "heat", description='"heat" if more output raises the reading, and "cool" if it lowers it.'
    )

    def build(self, loop: LoopContext) -> Controller:
        loop.require_single("on-off")
        return OnOff(self, loop.ranges[0])


class OnOff(Controller):
    blends = False

    def __init__(self, settings: OnOffSettings, ends: tuple[float, float]) -> None:
        self.retune(settings)
        self._sign = 1 if settings.action == "heat" else -1
        self._off, self._on = ends
        self._is_on = False

    def retune(self, settings: OnOffSettings) -> None:
        self.tuning, self._half_band = settings, settings.band / 2

    def start(self, known: Known, applied: Vector) -> None:
        self._is_on = applied[0] > (self._off + self._on) / 2

    def demand(self, known: Known) -> Vector:
        shortfall = self._sign * (known.setpoints[0] - known.readings[0])
        if abs(shortfall) > self._half_band:
            self._is_on = shortfall > 0
        return [self._on if self._is_on else self._off]

    def advance(self, applied: Vector) -> None:
        """It has nothing that could wind up."""
