"""Which plants a sweep tries, and the command that repeats one."""

import json
import random
from collections.abc import Mapping
from itertools import product
from typing import Any

from ....config.errors import InputError
from ....config.loading.rig_files import FROM_PYTHON
from ....config.shell import command_line
from ....plants.tolerances import read_tolerances
from ...rig.rig import Rig

MOST_CASES = 10_000


def true_tolerances(rig: Rig) -> dict[str, float]:
    """Return the tolerances of the parameters that the true plant has too."""
    tolerances = read_tolerances(rig.model, rig.uncertainty)
    return {n: x for n, x in tolerances.items() if n in rig.true_model.equations.parameter_names}


def parameter_ranges(rig: Rig) -> dict[str, tuple[float, float]]:
    """Return each uncertain parameter's lowest and highest value. Raises InputError."""
    rig.require_model("a sweep")
    tolerances = true_tolerances(rig)
    values = rig.model.values
    ranges = {n: (values[n] - size, values[n] + size) for n, size in tolerances.items() if size}
    if not ranges:
        with rig.document.blamed():
            remedy = 'Give tolerances, such as { NAME = "10 %" }.'
            if rig.settings.simulation.model:
                remedy += " Only those count whose parameter simulation.model has too."
            raise InputError("there is nothing to sweep", remedy, ("plant", "uncertainty"))
    return ranges


def corners(ranges: Mapping[str, tuple[float, float]]) -> list[dict[str, float]]:
    if 2 ** len(ranges) > MOST_CASES:
        problem = f"{len(ranges)} uncertain parameters have over {MOST_CASES:,} corners"
        raise InputError(problem, "Draw a sample, as with --samples 200.")
    return [dict(zip(ranges, corner, strict=True)) for corner in product(*ranges.values())]


def latin_hypercube(
    ranges: Mapping[str, tuple[float, float]], samples: int, seed: int
) -> list[dict[str, float]]:
    """Put one sample into each of `samples` equal parts of every range."""
    if not 1 <= samples <= MOST_CASES:
        remedy = f"Give 1 to {MOST_CASES:,}."
        raise InputError(f"{samples} is no number of cases", remedy, ("--samples",))
    columns = []
    for name, (low, high) in ranges.items():
        # Only `random()` is promised to give the same numbers in every version of Python.
        draw = random.Random(f"{seed}:sweep.{name}").random
        parts = sorted(range(samples), key=lambda _: draw())
        columns.append([low + (high - low) * (part + draw()) / samples for part in parts])
    return [dict(zip(ranges, row, strict=True)) for row in zip(*columns, strict=True)]


def as_overrides(parameters: Mapping[str, float]) -> dict[str, float]:
    return {f"simulation.parameters.{_key(name)}": value for name, value in parameters.items()}


def command_for(rig: Rig, verb: str, overrides: Mapping[str, Any], *options: object) -> str | None:
    """Return the command line for this rig, or None if it holds what only Python can give."""
    document = rig.document
    label = document.origin(()).label
    if label == FROM_PYTHON:
        return None
    kept = {key: value for key, value in document.overrides.items() if key not in overrides}
    words = [verb, label, *options]
    try:
        for key, value in {**kept, **overrides}.items():
            words += ["--set", f"{key}={_toml(value)}"]
    except TypeError:
        return None
    return command_line(*words)


def _toml(value: object) -> str:
    if value is None:
        raise TypeError("TOML cannot hold this")
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key)} = {_toml(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)
