"""How often the intervals of `identify` hold the truth, and which model it picks.

Usage: python benchmarks/identification.py [TRIALS [CORRELATION [CASE...]]]
"""

import sys
from collections import Counter

import numpy as np
from scipy.signal import lfilter, step

from reactorloop.config.errors import InputError
from reactorloop.controllers.design.fitting.fit import fit_model

TIMES = 5.0 * np.arange(200)
PULSE = 50.0 * (TIMES >= 100) - 30.0 * (TIMES >= 600)
FAN = 40.0 * (TIMES >= 300) - 40.0 * (TIMES >= 800)
NAMES = ("gain", "time_constant", "time_constant_2", "delay")
# By input: its values, and the truth in the order of NAMES.
CASES = {
    "one lag": [(PULSE, (0.8, 150, 0, 32))],
    "two lags": [(PULSE, (0.8, 150, 50, 32))],
    "two equal lags": [(PULSE, (0.8, 80, 80, 32))],
    "integrator": [(PULSE, (0.002, 0, 0, 32))],
    "integrator with a lag": [(PULSE, (0.002, 60, 0, 32))],
    "two inputs": [(PULSE, (0.8, 150, 0, 32)), (FAN, (-0.3, 100, 0, 12))],
}


def response(moves: np.ndarray, truth: tuple[float, ...], integrates: bool) -> np.ndarray:
    """Sum SciPy's step responses."""
    gain, lag, second, delay = truth
    denominator = np.trim_zeros(np.convolve([lag, 1], [second, 1]), "f")
    seconds, rise = step(([gain], np.r_[denominator, [0] * integrates]), T=np.arange(1000.0))
    return np.asarray(np.interp(TIMES[:, None] - TIMES[1:] - delay, seconds, rise) @ np.diff(moves))


def main(trials: int, correlations: list[float], cases: list[str]) -> None:
    for case in cases:
        inputs = CASES[case]
        exact = 20 + sum(response(u, truth, "integrator" in case) for u, truth in inputs)
        moved = {f"u{number}": u for number, (u, _) in enumerate(inputs, start=1)}
        for correlation in correlations:
            picked, held = Counter[str](), Counter[str]()
            for seed in range(trials):
                white = np.random.default_rng(seed).normal(0, 0.1, 2 * len(TIMES))
                noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)
                try:
                    fit = fit_model(TIMES, moved, exact + noise[len(TIMES) :])
                except InputError:
                    picked["refused"] += 1
                    continue
                picked[fit.model] += 1
                for (input, effect), (_, truth) in zip(fit.inputs.items(), inputs, strict=True):
                    for name, true in zip(NAMES, truth, strict=True):
                        if true:
                            miss = abs(getattr(effect, name) - true)
                            held[f"{input} {name}"] += miss <= effect.tolerances.get(name, 0)
            print(
                f"{case}, noise correlated {correlation}: {dict(picked)}; held {dict(held)}",
                flush=True,
            )


if __name__ == "__main__":
    trials, *given = sys.argv[1:] or ["100"]
    main(int(trials), [*map(float, given[:1])] or [0.0, 0.9], given[1:] or list(CASES))
