"""An actuator's `test`: steps, or a pseudo-random binary sequence."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..settings import Duration, Number, PositiveDuration, Settings, refuse


class StepTestSettings(Settings):
    steps: list[tuple[Duration, Number]] = Field(
        default_factory=list, description="Pairs of a time and a value, which holds until the next."
    )
    levels: tuple[Number, Number] | None = Field(
        default=None,
        description="The two values of a pseudo-random sequence. It starts and ends at the first.",
    )
    bit: PositiveDuration | None = Field(
        default=None, description="Its shortest time at one level. About half the lag serves well."
    )
    bits: Annotated[int, Field(strict=True, ge=3, le=65_535)] = Field(
        default=31, description="Its length. 2ⁿ − 1 gives a whole maximal-length sequence."
    )
    at: Duration = Field(default=0.0, description="When it begins.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        remedy = "Give either `steps`, or `levels` and `bit`."
        if self.steps:
            for key in sorted(self.model_fields_set - {"steps"}):
                raise refuse(key, "does not go with `steps`", remedy)
        elif not (self.levels and self.bit):
            raise refuse("bit" if self.levels else "levels", "is missing", remedy)
        if any(later[0] <= earlier[0] for earlier, later in pairwise(self.steps)):
            raise refuse("steps", "the times do not rise", "Give each step once, in order.")
        return self

    @property
    def values(self) -> list[float]:
        return list(self.levels or (value for _, value in self.steps))

    def moves(self) -> list[tuple[float, float]]:
        """Return each time with the value that holds from then on."""
        if not (self.levels and self.bit):
            return self.steps
        from scipy.signal import max_len_seq

        sequence, _ = max_len_seq(self.bits.bit_length(), length=self.bits)
        timed = [(self.at + n * self.bit, self.levels[bit]) for n, bit in enumerate([*sequence, 0])]
        return [(0.0, self.levels[0]), *timed]
