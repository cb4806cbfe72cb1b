"""The cost of one step of each paper's controller, beside one do-mpc MPC step on the CSTR.

Then the control error of MPC beside that of GSTC and of μ. Needs the extra `bench`.
Exits with 1 if a target is missed.
"""

import argparse
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np
from cstr_peers import MPC_PERIOD, mpc_of, simulator_of
from measuring import interleaved, ratios, row

from reactorloop.controllers.contract import Controller, Known, Vector
from reactorloop.runtime import Rig, RunFile, load_rig, simulate
from reactorloop.runtime.designs.store import designed
from reactorloop.runtime.scan.board import Board
from reactorloop.runtime.signals import GOOD

RIGS = ("cstr-mu", "pmma-mu", "batch-gmc", "cstr-gstc", "heater-smith")
PLANTS = {"nominal": {}, "c_A0 = 4.5": {"simulation.parameters.c_A0": 4.5}}


class Listener(Controller):
    """Notes what a controller is told in closed loop."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.turns: list[tuple[Known, Vector]] = []

    def start(self, known: Known, applied: Vector) -> None:
        self.first = known, applied
        self._controller.start(known, applied)

    def demand(self, known: Known) -> Vector:
        self._known = known
        return self._controller.demand(known)

    def advance(self, applied: Vector) -> None:
        self.turns.append((self._known, applied))
        self._controller.advance(applied)


@dataclass(frozen=True, repr=False)
class ListenedRig(Rig):
    listeners: dict[str, Listener] = field(default_factory=dict)

    def build_controller(self, loop: str) -> Controller:
        self.listeners[loop] = Listener(super().build_controller(loop))
        return self.listeners[loop]


class Steps:
    """A rig's whole bundled run, to be put through its controllers and its estimator again."""

    def __init__(self, name: str, folder: Path) -> None:
        self._rig = designed(load_rig(name))
        listened = ListenedRig(**{f.name: getattr(self._rig, f.name) for f in fields(Rig)})
        summary = simulate(listened, out=folder / name)
        assert summary.succeeded
        self._listeners = listened.listeners
        with RunFile(summary.run) as run:
            readings, applied = run.rows(list(listened.sensors)), run.rows(list(listened.actuators))
            self._scans = list(zip(readings, applied, strict=True))

    def seconds_each(self) -> float:
        rig = self._rig
        controllers = {name: rig.build_controller(name) for name in rig.loops}
        board, qualities = Board(rig), [GOOD] * len(rig.sensors)
        for name, controller in controllers.items():
            controller.start(*self._listeners[name].first)
        start = time.perf_counter()
        for name, controller in controllers.items():
            for known, applied in self._listeners[name].turns:
                controller.demand(known)
                controller.advance(applied)
        if rig.estimator:
            for readings, applied in self._scans:
                board.observe(readings, qualities)
                board.elapse(applied)
        return (time.perf_counter() - start) / len(self._scans)


def under_mpc(rig: Rig, period: float) -> tuple[float, dict[str, float]]:
    """Run the rig's scenario under MPC, which is given every true state, unlike the others.

    Return the mean seconds of a step, and each sensor's IAE as sampled once a `period`.
    """
    now = 0.0
    mpc = mpc_of(rig, lambda: rig.profiles["c_B"].at(now)[0])
    simulator, state = simulator_of(rig.true_model, period), np.array(rig.true_model.start_state)
    seconds, errors = [], dict.fromkeys(rig.sensors, 0.0)
    for now in np.arange(0.0, rig.settings.simulation.duration, period):
        if now % MPC_PERIOD == 0:
            start = time.perf_counter()
            inputs = mpc.make_step(state)
            seconds.append(time.perf_counter() - start)
            assert mpc.solver_stats["success"]
        for name in errors:
            value = state.flat[list(rig.model.states).index(name)]
            errors[name] += period * abs(rig.profiles[name].at(now)[0] - value)
        state = simulator.make_step(inputs)
    return statistics.mean(seconds), errors


def compare_cost(rounds: int, folder: Path) -> bool:
    cstr = load_rig("cstr-gstc")
    sides = {name: Steps(name, folder).seconds_each for name in RIGS}
    times = interleaved({**sides, "mpc": lambda: under_mpc(cstr, MPC_PERIOD)[0]}, rounds)
    row("one do-mpc MPC step on the CSTR", [1e3 * each for each in times["mpc"]], "ms")
    met = []
    for name in RIGS:
        row(f"one step of {name}", [1e6 * each for each in times[name]], "µs")
        met.append(row("  faster than MPC", ratios(times["mpc"], times[name]), "×", at_least=100))
    return all(met)


def compare_error(folder: Path) -> None:
    print(f"\n{'mean absolute error':<44}{'c_B, mol/L':>12}{'T, K':>10}")
    for name in ("cstr-gstc", "cstr-mu"):  # their plants differ: only the first has a jacket
        for label, overrides in PLANTS.items():
            rig = load_rig(name, overrides)
            own = simulate(rig, out=folder / "error", overwrite=True).signals
            sides = {
                name: {sensor: figures["iae"] for sensor, figures in own.items()},
                "  MPC on the same plant": under_mpc(rig, 1.0)[1],
            }
            for side, iae in sides.items():
                c_B, T = (iae[sensor] / rig.settings.simulation.duration for sensor in rig.sensors)
                print(f"{f'{side}, {label}':<44}{c_B:12.4f}{T:10.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as scratch:
        met = compare_cost(rounds, Path(scratch))
        compare_error(Path(scratch))
    sys.exit(not met)
