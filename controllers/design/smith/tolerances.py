"""The family of processes that a loop's model and tolerances allow, for any model."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....config.errors import InputError
from ....plants.linearization import Linearization
from ...contract import LoopContext
from ...smith_process import Process, Real
from ..operating.point import Point
from ..result import DesignError
from .family import LAG_SAMPLES, Family

# Values tried of each parameter that shapes the response, by how many such parameters there are.
_SAMPLES = (1, LAG_SAMPLES, 13, 5, 3, 3, 2, 2, 2)
_MOST_MEMBERS = 60
_NARROW = "Narrow the tolerances, or choose another controller."


def family_of(loop: LoopContext) -> Family:
    """Sort the uncertain parameters by their effect: on the delay, the gain alone, or the shape.

    Raises DesignError if the tolerances include a process that no Smith predictor can control.
    """
    space = _ParameterSpace(loop)
    factors = {name: space.gain_factors(name) for name in space.ranges}
    shaping = [name for name, found in factors.items() if found is None]
    if len(shaping) >= len(_SAMPLES):
        raise DesignError(
            f"{len(shaping)} uncertain parameters shape the response ({', '.join(shaping)}), and "
            f"Smith tuning takes {len(_SAMPLES) - 1}. Fix the least important, or identify a "
            "dead-time model with tolerances that cover them."
        )
    grid = itertools.product(*(space.samples(name, _SAMPLES[len(shaping)]) for name in shaping))
    nominal = tuple(loop.model.values[name] for name in shaping)
    labels = [dict(zip(shaping, point, strict=True)) for point in dict.fromkeys([nominal, *grid])]
    ends = {name: found for name, found in factors.items() if found is not None}
    lows, highs = np.reshape(list(ends.values()), (-1, 2)).T
    delay = loop.model.delays.get(loop.inputs[0], "")
    return Family(
        space.nominal,
        [space.process(label) for label in labels],
        (float(lows.prod()), float(highs.prod())),
        loop.uncertainty.get(delay, 0.0),
        labels,
        [name for name, (low, high) in ends.items() if high - low < 1e-12 and name != delay],
    )


def family_along(points: Sequence[Point], loop: LoopContext) -> Family:
    """Return the family of a loop's linearizations, each at its own steady state.

    Of many, it keeps those that differ most. Raises DesignError as `family_of` does.
    """
    nominal = process_at(points[0])
    members = [replace(process_at(point), delay=nominal.delay) for point in points]
    for point, member in zip(points, members, strict=True):
        _require_alike(member, nominal, f"for {point.place},")
    omega = np.geomspace(0.3 * abs(nominal.poles).min(), 1 / (nominal.delay + loop.period), 12)
    shapes = np.log([member.response(omega) / nominal.response(omega) for member in members])
    kept, gaps = [0], abs(shapes).max(axis=1)
    while len(kept) < _MOST_MEMBERS and gaps.max() > 1e-3:
        kept.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, abs(shapes - shapes[kept[-1]]).max(axis=1))
    delay = loop.model.delays.get(loop.inputs[0], "")
    places = [points[index].place for index in kept]
    return Family(
        nominal,
        [members[index] for index in kept],
        delay_tolerance=loop.uncertainty.get(delay, 0.0),
        labels=[
            {n: v for n, v in {**place.parameters, **place.setpoints}.items() if n != delay}
            for place in places
        ],
    )


def process_at(point: Point) -> Process:
    linear = Linearization(point.A, point.B, point.C)
    return Process(*linear.transfer_function(), float(point.delays[0]))


def _require_alike(found: Process, nominal: Process, place: str) -> None:
    if found.flaw:
        raise DesignError(f"{place} the process {found.flaw}. {_NARROW}")
    if found.gain * nominal.gain < 0:
        raise DesignError(
            f"{place} the gain changes sign, so no controller with integral action is stable "
            "for every process. Narrow the tolerances."
        )
    if found.relative_degree < nominal.relative_degree:
        raise DesignError(
            f"{place} the process has a zero that the nominal model lacks. "
            "Choose nominal values at which it has that zero too."
        )


def described(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())


class _ParameterSpace:
    def __init__(self, loop: LoopContext) -> None:
        self._model = loop.model
        self._path = loop.outputs[0], loop.inputs[0]
        self._seen: dict[frozenset[tuple[str, float]], Process] = {}
        self.nominal = Process.of(loop.model, *self._path)
        self.ranges = {
            name: (loop.model.values[name] - tolerance, loop.model.values[name] + tolerance)
            for name, tolerance in loop.uncertainty.items()
            if tolerance
        }
        delay = loop.model.delays.get(loop.inputs[0], "")
        if delay in self.ranges and self.ranges[delay][0] < 0:
            raise DesignError(
                f"the tolerance of {delay} reaches below zero. "
                "Put its nominal value in the middle of the possible delays."
            )

    def samples(self, name: str, count: int) -> list[float]:
        low, high = self.ranges[name]
        spread = np.geomspace if low * high > 0 else np.linspace
        return [float(value) for value in spread(low, high, count)]

    def gain_factors(self, name: str) -> tuple[float, float] | None:
        """Return the least and most that `name` scales the response; None if it does more.

        The others are tried at their ends too: one that is nominally zero can hide an effect.
        """
        others = [other for other in self.ranges if other != name]
        bases = [{}, *({other: self.ranges[other][end] for other in others} for end in (0, 1))]
        rows = []
        for base in bases:
            reference = self.process(base)
            moved = [self.process({**base, name: value}) for value in self.samples(name, 4)]
            if not all(_same_shape(process, reference) for process in moved):
                return None
            rows.append([process.gain / reference.gain for process in moved])
        factors = rows[0]
        # A factor that turns round inside the range has its extreme between the samples.
        monotonic = np.diff(factors).min() > -1e-12 or np.diff(factors).max() < 1e-12
        if not monotonic or not np.allclose(rows, factors, rtol=1e-9, atol=0):
            return None
        return min(factors), max(factors)

    def process(self, parameters: Mapping[str, float]) -> Process:
        """Return the process at `parameters`, with the nominal delay."""
        key = frozenset(parameters.items())
        if key not in self._seen:
            self._seen[key] = self._linearize(parameters)
        return self._seen[key]

    def _linearize(self, parameters: Mapping[str, float]) -> Process:
        place = f"within the tolerances, at {described(parameters)},"
        try:
            found = Process.of(self._model.changed(parameters), *self._path)
        except InputError as error:
            raise DesignError(f"{place} {error.problem}. {_NARROW}") from None
        _require_alike(found, self.nominal, place)
        return Process(found.numerator, found.denominator, self.nominal.delay)


def _same_shape(one: Process, other: Process) -> bool:
    def shape(process: Process) -> Real:
        return np.concatenate([process.numerator / process.numerator[-1], process.denominator])

    return one.relative_degree == other.relative_degree and bool(
        np.allclose(shape(one), shape(other), rtol=1e-9, atol=0)
    )
