"""The `[plant]` of a fitted model, and its state at rest."""

from collections.abc import Sequence

from ...config.errors import InputError
from ...controllers.design.fitting.doubts import WIDEST_TOLERANCE
from ...controllers.design.fitting.fit import Effect, Fit
from ...plants.bundled.lags import input_name, prefix
from .toml_text import short

LEAST_TOLERANCE = 0.1  # one test shows one day, and one operating point


class FittedPlant:
    """`firsts` are the inputs where the test began. Raises InputError."""

    def __init__(self, fit: Fit, firsts: Sequence[float]) -> None:
        self._fit, self.integrates = fit, fit.balance is not None
        self.inputs = [input_name(position) for position in range(len(firsts))]
        one_lag = fit.model == "dead-time" and len(firsts) == 1
        self.model = "integrating" if self.integrates else "dead-time" if one_lag else "lags"
        self.parameters: dict[str, float] = {}
        self.uncertainty: dict[str, float] = {}
        if not fit.tolerances["gain"] < WIDEST_TOLERANCE * abs(fit.gain):
            raise InputError(
                f"the effect of {next(iter(fit.inputs))!r} is too uncertain to design a loop on",
                "The loop drives the first --input. Put another first, or move this one more.",
            )
        balances = [] if fit.balance is None else [fit.balance, *firsts[1:]]
        for position, effect in enumerate(fit.inputs.values()):
            start = prefix(self.inputs[position])
            for name, (value, width) in self._figures(effect).items():
                self.parameters[start + name], self.uncertainty[start + name] = value, width
            if balances:
                self.parameters[f"{start}balance"] = short(balances[position])
        self.parameters["offset"] = short(fit.offset, 6)

    @property
    def formula(self) -> str:
        if self.integrates:
            return "y moves by gain × (u − balance) each second"
        terms = (f"{prefix(name)}gain × {name}" for name in self.inputs)
        return f"settles at y = offset + {' + '.join(terms)}"

    def settled(self, inputs: Sequence[float]) -> float:
        """Return the output at rest."""
        gains = (0.0 if self.integrates else effect.gain for effect in self._fit.inputs.values())
        return self._fit.offset + sum(gain * u for gain, u in zip(gains, inputs, strict=True))

    def states(self, inputs: Sequence[float]) -> dict[str, float]:
        """Return the states at rest. An integrator's are its default."""
        states = {}
        for start, value in zip(map(prefix, self.inputs), inputs, strict=True):
            for state, lag in (("lag", "time_constant"), ("lag_2", "time_constant_2")):
                if start + lag in self.parameters and not self.integrates:
                    states[start + state] = short(self.parameters[f"{start}gain"] * value, 8)
        return states

    def _figures(self, effect: Effect) -> dict[str, tuple[float, float]]:
        """Return each parameter's value and tolerance, within what the plant allows."""
        values = {name: getattr(effect, name) for name in effect.tolerances}
        widths = dict(effect.tolerances)
        # A lag that the samples cannot show is as good as a delay, and much quicker to simulate.
        minor = "time_constant" if self.integrates else "time_constant_2"
        if values.get(minor, self._fit.interval) < self._fit.interval / 2:
            values["delay"] += values.pop(minor)
        # The input may have moved at any time between two rows.
        widths["delay"] = max(widths["delay"], self._fit.interval / 2)
        figures = {}
        for name, value in values.items():
            width = short(max(widths[name], LEAST_TOLERANCE * abs(value)), 3)
            if name == "delay" and width > short(value):  # none is negative: centre what remains
                value = width = short((value + min(width, self._fit.times[-1])) / 2)
            elif name.startswith("time_constant"):
                width = min(width, short(WIDEST_TOLERANCE * value, 3))
            figures[name] = short(value), width
        return figures
