"""What `control_quality.py` compares: for each paper, its controller first, then the baselines."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from reactorloop.runtime import RunFile


@dataclass(frozen=True)
class Contender:
    label: str
    rig: str
    overrides: Mapping[str, object] = field(default_factory=dict)
    paper: str = ""  # the paper's own value of the case's `figure`


@dataclass(frozen=True)
class Case:
    name: str  # of its markers and its plot
    contenders: list[Contender]
    sensor: str
    unit: str  # of the error
    actuator: str
    figure: str  # what else matters in this process
    measure: Callable[[RunFile], float]
    figure_format: str
    # Further true plants, by row: the factor on each parameter.
    others: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    since: float = 0.0  # seconds; earlier errors do not count
    plot_error: bool = False  # where it would be too small to see beside the setpoint
    close_up: tuple[float, float] | None = None  # minutes, of an actuator too busy to draw whole


def bundled(rig: str, paper: str = "") -> Contender:
    return Contender(f"`{rig}`", rig, paper=paper)


def temperature_error(run: RunFile) -> float:
    return run.error_figures()["T"]["max_error"]


def overshoot(run: RunFile) -> float:
    return max(float(np.max(run["true.y"]) - run["T.setpoint"][-1]), 0.0)


# The baseline. Its peak is the one that the Smith and μ designs are held to.
PID = {"type": "pid", "max_peak": 2}
TWO_PIDS = {
    name: {"period": "5 s", "measures": [sensor], "drives": [actuator], "controller": PID}
    for name, sensor, actuator in (("temperature", "T", "q_H"), ("concentration", "c_B", "F"))
}


def designed_pid(rig: str, loop: str = "temperature") -> Contender:
    return Contender("designed PID", rig, {f"loops.{loop}.controller": PID})


CASES = [
    Case(
        "gstc",
        [
            bundled("cstr-gstc"),
            bundled("cstr-gain-scheduled"),
            bundled("cstr-pi"),
            bundled("cstr-mpc"),
            designed_pid("cstr-pi", "concentration"),
        ],
        sensor="c_B",
        unit="mol/L",
        actuator="F",
        figure="largest error in T, K",
        measure=temperature_error,
        figure_format=".1f",
        others={"E_12 + 2 % alone": {"E_12": 1.02}, "E_12 − 2 % alone": {"E_12": 0.98}},
    ),
    Case(
        "mu",
        [
            bundled("cstr-mu"),
            bundled("cstr-hinf"),
            Contender("designed PIDs", "cstr-mu", {"loops": TWO_PIDS}),
        ],
        sensor="c_B",
        unit="mol/L",
        actuator="F",
        figure="largest error in T, K",
        measure=temperature_error,
        figure_format=".2f",
    ),
    Case(
        "pmma",
        [
            bundled("pmma-mu", paper="399,822"),
            bundled("pmma-conventional", paper="385,204"),
            bundled("pmma-cascade"),
            bundled("pmma-lab"),
            designed_pid("pmma-cascade"),
        ],
        sensor="T",
        unit="K",
        actuator="heater",
        figure="final M_w",
        measure=lambda run: run["true.M_w"][-1],
        figure_format=",.0f",
        plot_error=True,
        close_up=(30, 33),
    ),
    Case(
        "gmc",
        [
            bundled("batch-gmc"),
            bundled("batch-gmc-standard"),
            designed_pid("batch-gmc-standard"),
        ],
        sensor="T",
        unit="K",
        actuator="T_s",
        figure="highest T, °C",
        measure=lambda run: np.max(run["true.T"]),
        figure_format=".0f",
        others={"20 % less heat transfer in the jacket": {"U_j": 0.8}},
        since=300.0,
        plot_error=True,
    ),
    Case(
        "smith",
        [bundled("heater-smith"), bundled("heater-pi"), designed_pid("heater-pi")],
        sensor="T",
        unit="K",
        actuator="heater",
        figure="overshoot, K",
        measure=overshoot,
        figure_format=".1f",
    ),
]
