"""Whole runs: on an emulator that others wrote, on the TCLab, and on the virtual instrument."""

import asyncio
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from instruments import Instrument, connected, needs_pty, on_serial_port, readings
from scipy.integrate import solve_ivp
from wire import LONG, closed_port, link_to, scans

from reactorloop.runtime import UnreachableError, hil, load_rig, replay, simulate, survey
from support import ROOT, Trace, simulated, write_rig

MANUAL = re.search(
    r"```toml\n(.*?)```", (ROOT / "docs/how-to/instruments.md").read_text("utf-8"), re.S
)[1]


def in_the_manual(device):
    return load_rig(write_rig(MANUAL)).document.table["devices"][device]


async def test_a_loop_through_the_circulator_of_lewis():
    table = in_the_manual("circulator")
    tags = {"T": table["tags"]["T_j"], "heater": table["tags"]["T_set"]}
    pid = {"type": "pid", "gain": 0.2, "integral_time": 0.5}
    changes = {"devices.bath": table | {"tags": tags}, "loops.temperature.controller": pid}
    rig = load_rig("heater-pi", changes | {"setpoints.T": 40, "actuators.heater.safe": 5})
    with closed_port() as port:
        adapter = f"julabo-version-1: {{bind_address: 127.0.0.1, port: {port}}}"
        words = ["-m", "lewis", "julabo", "-p", adapter, "-e", "1e6", "-c", "0.002", "-o", "none"]
        with subprocess.Popen([sys.executable, *words]) as emulator:  # noqa: ASYNC220
            try:
                trace, url = None, f"text://127.0.0.1:{port}"
                async with asyncio.timeout(LONG):
                    while trace is None and emulator.poll() is None:
                        await asyncio.sleep(0.1)
                        with suppress(UnreachableError):
                            trace = await scans(rig, link_to(rig, url), 40)
            finally:
                emulator.kill()
    # Without `on_start` the bath would not circulate, and would stay at 24 degC.
    assert (trace["T"][0], trace["heater"][0]) == (24, 24)
    assert trace["T"][-1] == pytest.approx(40, abs=0.3)
    assert trace.summary.succeeded and trace.summary.safe_confirmed


@pytest.mark.parametrize(
    ("reply", "mass"),
    [
        *(("S S     100.25 g", 100.25), ("S D      -0.02 g", -0.02), ("S S       0.10 kg", None)),
        *((reply, None) for reply in ("S +", "S -", "S I", "ES", "ET", "EL")),
    ],
)
async def test_the_manuals_tag_for_a_balance(reply, mass):
    tags = {"U": in_the_manual("balance")["tags"]["dosed"]}
    async with Instrument({"SI": reply}) as balance, connected(balance.url, tags) as link:
        assert await readings(link, "U") == {"U": mass or f"unexpected reply {reply!r}"}


async def test_the_manuals_rig_runs_on_virtual_instruments_as_in_simulation():
    rig = load_rig(write_rig(MANUAL), {"simulation.noise": {}})
    over_text = Trace.of(await hil(rig, lockstep=True, duration=60))
    in_process = Trace.of(simulate(rig, duration=60))
    assert over_text.summary.succeeded and not over_text.messages("alarm")
    assert over_text["speed"][-1] == pytest.approx(250, abs=1)
    for name, within in (("T", 0.01), ("T_j", 0.05), ("T_set", 0.1), ("speed", 1e-3)):
        assert over_text[name] == pytest.approx(in_process[name], abs=within)


class Board(Instrument):
    """The TCLab's commands. An unknown one is echoed, and stops both heaters."""

    def __init__(self, most=100):
        super().__init__()
        self.heat, self.most = {"1": 0.0, "2": 0.0}, most

    def answer(self, command):
        word, _, value = command.partition(" ")
        if word in ("T1", "T2"):
            return f"{21 + 0.5 * self.heat[word[1]]:.3f}"
        if word in ("Q1", "Q2"):
            self.heat[word[1]] = min(max(float(value), 0), self.most)
        if word in ("Q1", "Q2", "R1", "R2"):
            return f"{self.heat[word[1]]:.3f}"
        self.heat = dict.fromkeys(self.heat, 0.0)
        return "Stop" if word == "X" else word


def tclab(**changes):
    gentle = {f"loops.{loop}.controller.gain": 1 for loop in ("first", "second")}
    gentle |= {f"loops.{loop}.controller.integral_time": 1 for loop in ("first", "second")}
    given = {"devices.tclab.connect_delay": 0, "setpoints": {"T1": 45, "T2": 35}}
    return load_rig("tclab", gentle | given | changes)


@needs_pty
async def test_tclab_over_a_serial_line_with_a_board_that_clamps():
    rig, board = tclab(), Board(most=40)
    async with on_serial_port(board) as port:
        trace = await scans(rig, link_to(rig, f"text-serial://{port}?baud=115200"), 25)
    assert (trace["T1"][-1], trace["T2"][-1]) == (41, pytest.approx(35, abs=0.1))
    assert trace["Q1.demand"][-1] < 50  # 4 K short for 20 scans, and no windup
    assert trace.summary.safe_confirmed
    assert board.commands[-1] == "X" and {"Q1 0.0", "Q2 0.0"} <= set(board.commands[-8:])
    assert replay(trace.summary.run).max_difference == 0


async def test_an_echoed_command_is_no_reading():
    async with Board() as board:
        found = await survey(tclab(**{"devices.tclab.tags.T2.ask": "T3"}), board.url)
    assert (found.tags["T1"].value, found.tags["T2"].quality) == (21, "unexpected reply 'T3'")
    assert not [command for command in board.commands if command[0] in "QX"]


def test_the_model_of_tclab_is_that_of_its_python_package():
    def rates(time, state):
        (H1, H2, T1, T2), Q1, Q2 = state, 50, 30
        dH1 = 200 * Q1 / 5720 + (21 - H1) / 20 - (H1 - H2) / 100
        dH2 = 100 * Q2 / 5720 + (21 - H2) / 20 + (H1 - H2) / 100
        return dH1, dH2, (H1 - T1) / 140, (H2 - T2) / 140

    start = {"simulation.noise": {}, "simulation.initial": {"Q1": 50, "Q2": 30}}
    trace = simulated("tclab", start, auto=False, duration=300)
    exact = solve_ivp(rates, (0, 300), [21] * 4, t_eval=trace["time"], rtol=1e-8).y[2:]
    assert np.array([trace["T1"], trace["T2"]]) == pytest.approx(exact, abs=1e-3)
