"""Linear processes as `identify` fits them: each input has its own gain, lags and delay."""

from collections.abc import Mapping

from ..equations import Expression
from ..model import Formulas, Model, Names, Parameter, Variable

_LAGS = {"time_constant": "lag", "time_constant_2": "lag_2"}  # and the state of each


def input_name(position: int) -> str:
    return f"u{position + 1}" if position else "u"


def prefix(input: str) -> str:
    """Return what an input's parameters and states begin with."""
    return "" if input == "u" else f"{input}_"


class Lags(Model):
    """One or two lags and a delay, for each of one or several inputs.

    y = offset + gain · exp(−delay s)/((time_constant s + 1)(time_constant_2 s + 1)) · u + …
    The second lag is there if it is given, and so is the input u2 with u2_gain, and so on.
    """

    _for_each_input: Mapping[str, Parameter] = {
        "gain": Parameter(1.0),
        "time_constant": Parameter(1.0, "s", above=0),
        "delay": Parameter(0.0, "s", at_least=0),
    }
    parameters: Mapping[str, Parameter] = {**_for_each_input, "offset": Parameter(0.0)}

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        given, names = parameters or {}, ["u"]
        while f"{input_name(len(names))}_gain" in given:
            names.append(input_name(len(names)))
        self.parameters = dict(self.parameters)
        for start in map(prefix, names):
            self.parameters |= {start + key: own for key, own in self._for_each_input.items()}
            lags = (start + key for key in _LAGS if start + key in given)
            self.parameters |= dict.fromkeys(lags, Parameter(1.0, "s", above=0))
        super().__init__(parameters)
        self._chains = {
            name: {
                prefix(name) + state: prefix(name) + key
                for key, state in _LAGS.items()
                if prefix(name) + key in self.values
            }
            for name in names
        }
        self.inputs = dict.fromkeys(names, Variable(0.0))
        self.delays = {name: f"{prefix(name)}delay" for name in names}
        self.states = {state: Variable(0.0) for own in self._chains.values() for state in own}

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        rates = {}
        for name, chain in self._chains.items():
            upstream = self._drive(name, u, p)
            for state, lag in chain.items():
                rates[state] = (upstream - getattr(x, state)) / getattr(p, lag)
                upstream = getattr(x, state)
        return rates

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"y": p.offset + sum(getattr(x, [*chain][-1]) for chain in self._chains.values())}

    def _drive(self, name: str, u: Names, p: Names) -> Expression:
        return getattr(p, f"{prefix(name)}gain") * getattr(u, name)


class Integrating(Lags):
    """A level, or anything else that keeps moving while its input is off balance.

    y = offset + gain · exp(−delay s)/(s (time_constant s + 1)) · (u − balance) + …
    The lag is there if it is given, and so is the input u2 with u2_gain, and so on.
    """

    _for_each_input: Mapping[str, Parameter] = {
        "gain": Parameter(1.0, "/s"),
        "delay": Parameter(0.0, "s", at_least=0),
        "balance": Parameter(0.0),
    }
    parameters: Mapping[str, Parameter] = {**_for_each_input, "offset": Parameter(0.0)}

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        super().__init__(parameters)
        self.inputs = {n: Variable(self.values[f"{prefix(n)}balance"]) for n in self.inputs}
        self.states = {"rise": Variable(0.0), **self.states}

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        slopes = (
            getattr(x, [*chain][-1]) if chain else self._drive(name, u, p)
            for name, chain in self._chains.items()
        )
        return {"rise": sum(slopes), **super().derivatives(x, u, p)}

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"y": p.offset + x.rise}

    def _drive(self, name: str, u: Names, p: Names) -> Expression:
        gain, balance = (getattr(p, prefix(name) + key) for key in ("gain", "balance"))
        return gain * (getattr(u, name) - balance)
