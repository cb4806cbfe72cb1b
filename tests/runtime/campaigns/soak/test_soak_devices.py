"""A soak of several devices, one of which lends its plant."""

import random
from collections import Counter
from pathlib import Path

import pytest

from reactorloop.runtime import load_rig, soak
from reactorloop.runtime.campaigns.soak.checks.invariants import Violation
from reactorloop.runtime.campaigns.soak.planning.draws import FaultDrawer
from reactorloop.runtime.campaigns.soak.planning.plan import Plan
from reactorloop.runtime.campaigns.soak.run import CheckedRun
from reactorloop.runtime.execution.safe_state import SafeState
from reactorloop.runtime.scan.protection.handshake import Handshake
from reactorloop.runtime.simulation.in_process import InProcessLink


def device(*names):
    tags = {name: f"ns=2;s={name}" for name in names}
    return {"url": "opc.tcp://127.0.0.1", "tags": tags}


DEVICES = {
    "plc": device("heater", "heartbeat", "claim", "remote", "expired"),
    "probe": device("T"),
}
RIG = {"loops.temperature.period": 5, "safety.hold_for": 10, "devices": DEVICES}


def test_each_device_is_failed_and_taken_over_without_a_violation():
    summary = soak(load_rig("heater-pi", RIG), duration="12 h", faults=40, workers=1)
    assert summary.violations == []
    assert {"plc-local", "plc-restart", "link-lost"} <= set(summary.faults)
    assert summary.checks["handshake"] > 1000


async def ignores(self):
    pass


@pytest.mark.parametrize(
    ("local_until", "bug", "words"),
    [
        (500, (Handshake, "look", lambda self: None), "remote of plc is 0, with no alarm"),
        (500, (InProcessLink, "hand_back", ignores), "left the claim of plc at 1"),
        (900, (SafeState, "read", lambda self, *_: self._unseen.clear()), "was called safe"),
    ],
)
async def test_a_run_that_breaks_the_handshake_is_caught(local_until, bug, words, monkeypatch):
    rig = load_rig("heater-pi", RIG)
    plan = Plan([FaultDrawer(rig, random.Random()).lasting("plc-local", "plc", 300, local_until)])
    await CheckedRun(rig, plan, 0, Counter(), {}).run(800, Path("run.sqlite"))
    monkeypatch.setattr(*bug)
    with pytest.raises(Violation, match=words):
        await CheckedRun(rig, plan, 0, Counter(), {}).run(800, Path("run.sqlite"))
