"""The cost of a simulated CSTR scan beside one step of the plant alone, and of large rigs.

Needs the extra `bench`. Exits with 1 if a target is missed.
"""

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import control
import numpy as np
from cstr_peers import HOUR, simulator_of
from measuring import interleaved, ratios, row, seconds_of

from reactorloop.plants import Model, Variable
from reactorloop.runtime import Rig, RunFile, load_rig, simulate

SCANS, PEER_STEPS = 21_600, 1_500
LOOP_TURNS = 100_000  # scans times loops, so that both sizes run about as long
# What is added to the plant, GSTC, limits and record; and how much faster than python-control.
SCANS_OF = {
    "with no monitor": ({"monitor": False}, 15),
    "with the monitor": ({}, 10),
    "with a guard too": ({"sensors.T.keep_below": 134.3, "sensors.T.keep_with": "temperature"}, 2),
}


def cstr(_time, x, u, _parameters):
    c_A, c_B, T, T_K = x
    F, Q_K = u
    k_1 = 1.287e12 * math.exp(-9758.3 / (T + 273.15))
    k_3 = 9.043e9 * math.exp(-8560.0 / (T + 273.15))
    heat = -(k_1 * c_A * 4.2 - k_1 * c_B * 11.0 - k_3 * c_A**2 * 41.85)
    wall = 4032.0 * 0.215 * (T_K - T)
    return [
        F * (5.1 - c_A) - k_1 * c_A - k_3 * c_A**2,
        -F * c_B + k_1 * (c_A - c_B),
        F * (130.0 - T) + (heat + wall / 10.0) / (0.9342 * 3.01),
        (Q_K - wall) / 10.0,
    ]


def python_control_steps(rig: Rig, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    """It keeps its default tolerance, which is a million times looser than reactorloop's."""
    plant, state = control.nlsys(cstr, inputs=2, states=4), rig.model.start_state
    span, held = np.array([0, rig.period / HOUR]), [np.c_[each, each] for each in inputs]
    start = time.perf_counter()
    for each in held:
        state = control.input_output_response(plant, span, each, state).states[:, -1]
    return time.perf_counter() - start, state


def do_mpc_steps(rig: Rig, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    simulator, columns = simulator_of(rig.model, rig.period), list(inputs[:, :, None])
    start = time.perf_counter()
    for each in columns:
        state = simulator.make_step(each)
    return time.perf_counter() - start, state.ravel()


def scan_seconds(rig: Rig, scans: int, out: Path) -> float:
    """Time whole runs, with their run file and summary. Setting up is left out, as for peers."""

    def run(length: int) -> None:
        summary = simulate(rig, duration=length * rig.period, out=out)
        assert summary.succeeded and summary.scans == length

    seconds = []
    for length in (1, 1 + scans):
        out.unlink(missing_ok=True)
        seconds.append(seconds_of(partial(run, length)))
    return (seconds[1] - seconds[0]) / scans


def compare_with_peers(rounds: int, out: Path) -> bool:
    # The paper's steps, over and over, so that the plant is never at rest.
    steps = [[900 * (n + end), 0.95 if n % 2 else 0.7] for n in range(24) for end in (0, 1)]
    rig = load_rig("cstr-gstc", {"setpoints.c_B": steps})
    with RunFile(simulate(rig, duration=PEER_STEPS + 1, out=out).run) as run:
        inputs = np.array(list(run.rows(list(rig.actuators))))[:-1]
        end = [run[f"true.{name}"][-1] for name in rig.model.states]

    def step_seconds(peer: Callable[[Rig, np.ndarray], tuple[float, np.ndarray]]) -> float:
        seconds, state = peer(rig, inputs)
        np.testing.assert_allclose(state, end, rtol=1e-5)  # it has done the same work
        return seconds / PEER_STEPS

    peers = {
        "python-control": partial(step_seconds, python_control_steps),
        "do-mpc's simulator": partial(step_seconds, do_mpc_steps),
    }
    scans = {
        name: partial(
            scan_seconds, load_rig("cstr-gstc", {"setpoints.c_B": steps, **k}), SCANS, out
        )
        for name, (k, _) in SCANS_OF.items()
    }
    times, met = interleaved(scans | peers, rounds), []
    for name in peers:
        row(f"one plant step of {name}", micro(times[name]), "µs")
    for name, (_, target) in SCANS_OF.items():
        row(f"a simulated CSTR scan, {name}", micro(times[name]), "µs")
        faster = ratios(times["python-control"], times[name])
        met.append(row("  faster than python-control", faster, "×", at_least=target))
    faster = ratios(times["do-mpc's simulator"], times["with the monitor"])
    return row("with the monitor, faster than do-mpc", faster, "×", at_least=10) and all(met)


def rig_with(loops: int) -> Rig:
    """Independent heaters, each under its own PI loop, with a setpoint that ramps."""
    channels = range(loops)

    class Heaters(Model):
        states = {f"T{n}": Variable(20.0, "degC") for n in channels}  # noqa: RUF012
        inputs = {f"Q{n}": Variable(0.0, "%") for n in channels}  # noqa: RUF012

        def derivatives(self, x, u, p):
            return {
                f"T{n}": (20 + 0.7 * getattr(u, f"Q{n}") - getattr(x, f"T{n}")) / (150 + n)
                for n in channels
            }

        def outputs(self, x, p):
            return {name: getattr(x, name) for name in self.states}

    controller = {"type": "pid", "gain": 3, "integral_time": 150}
    loop = {"period": 1, "controller": controller}
    return load_rig(
        {
            "format": 1,
            "plant": {"model": Heaters},
            "sensors": {f"T{n}": {"valid": [0, 200], "trip_above": 95} for n in channels},
            "actuators": {f"Q{n}": {"range": [0, 100], "safe": 0} for n in channels},
            "loops": {
                f"L{n}": {"measures": [f"T{n}"], "drives": [f"Q{n}"], **loop} for n in channels
            },
            "setpoints": {f"T{n}": [[0, 30], [LOOP_TURNS, 60]] for n in channels},
        }
    )


def compare_sizes(rounds: int, out: Path) -> bool:
    sides = {
        f"{loops} loops": partial(scan_seconds, rig_with(loops), LOOP_TURNS // loops, out)
        for loops in (10, 100)
    }
    times = interleaved(sides, rounds)
    for name, seconds in times.items():
        row(f"a simulated scan with {name}", micro(seconds), "µs")
    return row(
        "  100 loops over 10", ratios(times["100 loops"], times["10 loops"]), "×", at_most=11
    )


def with_steps(count: int) -> dict:
    step = {"set": {"T": 30}, "until": "T > 0", "lasts": 5}
    steps = [{"name": f"Step {number}", **step} for number in range(count)]
    return {"setpoints.T": False, "procedure": steps, "simulation.duration": 10 * count}


def with_formulas(count: int) -> dict:
    sensors = {f"sensors.f{n}": {"formula": f"{n} + max(T - heater, 0)"} for n in range(count)}
    return sensors | {"simulation.duration": 1000}


def compare_lengths(rounds: int, out: Path) -> bool:
    """From loading the rig to the end of its run."""

    def seconds(changes: dict) -> float:
        return seconds_of(lambda: simulate(load_rig("heater-pi", changes), out=out, overwrite=True))

    met = []
    for name, rig in {"steps": with_steps, "formulas": with_formulas}.items():
        times = interleaved({n: partial(seconds, rig(n)) for n in (100, 1000)}, rounds)
        met.append(row(f"1,000 {name} over 100", ratios(times[1000], times[100]), "×", at_most=11))
    return all(met)


def micro(seconds: list[float]) -> list[float]:
    return [1e6 * each for each in seconds]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run.sqlite")
        met = [each(rounds, out) for each in (compare_with_peers, compare_sizes, compare_lengths)]
    sys.exit(not all(met))
