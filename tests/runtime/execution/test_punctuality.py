"""The wall clock, on a simulated host, and what a real-time run changes in its process."""

import asyncio
import gc
import math
import os
import subprocess
import sys
import threading
import weakref
from types import SimpleNamespace

import pytest

from reactorloop.config.schema.rig import ScanSettings
from reactorloop.runtime import InputError, load_rig
from reactorloop.runtime.designs.store import designed, stored_design
from reactorloop.runtime.execution import clocks as clocks_module
from reactorloop.runtime.execution.clocks import VirtualClock, WallClock
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.execution.punctuality import punctual
from reactorloop.runtime.signals import GOOD, Readings
from support import Trace, cli, simulated

linux = pytest.mark.skipif(sys.platform != "linux", reason="asks Linux what it has granted")


class Host:
    """Timers fire on a coarse grid, a thread wakes 0.2 ms late, and reading the time takes 1 µs."""

    def __init__(self, monkeypatch, grid):
        self.time = self.turn = self.slept = self.longest_hold = 0.0
        self.turns, self.grid = 0, grid
        module = SimpleNamespace(sleep=self.sleep)
        monkeypatch.setattr(clocks_module, "time", module)
        monkeypatch.setattr(clocks_module, "_seconds", self.now)
        monkeypatch.setattr(clocks_module, "asyncio", SimpleNamespace(sleep=self.give_way))

    def now(self):
        self.time += 1e-6
        return self.time

    def sleep(self, seconds):
        self.time += seconds + 0.0002
        self.slept += seconds + 0.0002

    async def give_way(self, seconds):
        self.longest_hold = max(self.longest_hold, self.time - self.turn)
        if seconds:
            self.sleep(math.ceil(seconds / self.grid) * self.grid)
        self.turn = self.time
        self.turns += 1


async def reach(clock, deadline):
    while not await clock.approach(deadline):
        pass


@pytest.mark.parametrize("period", [0.004, 0.01, 0.0731, 1.0])
@pytest.mark.parametrize(("grid", "timer_error"), [(0.001, 0.0025), (0.0156, 0.032)])
async def test_coarse_timers_cost_no_punctuality(monkeypatch, period, grid, timer_error):
    monkeypatch.setattr(clocks_module, "_TIMER_ERROR", timer_error)
    host, clock = Host(monkeypatch, grid), WallClock()
    for tick in range(1, 30):
        await reach(clock, tick * period)
        assert 0 <= clock.now() - tick * period < 1e-5
    assert host.longest_hold < 0.003
    assert host.time - host.slept < 30 * 0.0004


async def test_other_tasks_get_a_turn_though_every_deadline_has_passed(monkeypatch):
    host, clock = Host(monkeypatch, 0.001), WallClock()
    host.time += 10
    for deadline in range(5):
        await reach(clock, deadline)
    assert host.turns == 5


class Cycle:
    def __init__(self):
        self.itself = self


async def test_garbage_is_collected_between_scans_and_none_is_left(monkeypatch):
    Host(monkeypatch, 0.001)
    clock, alive, scanning, collections = WallClock(), weakref.WeakSet(), False, []

    def note(phase, _):
        collections.append(scanning)

    with punctual(clock, ScanSettings(), pytest.fail):
        gc.callbacks.append(note)
        try:
            # These outlive many young collections, so only a full one can free them.
            old = [Cycle() for _ in range(10)]
            alive.update(old)
            for tick in range(1, 120):
                scanning = True
                alive.update([Cycle() for _ in range(1000)])
                old = old if tick < 30 else None
                scanning = False
                await reach(clock, tick * 0.01)
        finally:
            gc.callbacks.remove(note)
        assert not alive
    assert collections
    assert not any(collections)


def interpreter():
    return gc.isenabled(), gc.get_threshold(), gc.get_freeze_count() > 1000, sys.getswitchinterval()


@pytest.mark.parametrize("frozen", [False, True])
def test_the_last_of_two_runs_restores_the_callers_settings(frozen):
    if frozen:
        gc.freeze()
    try:
        before = interpreter()
        first, second = (punctual(WallClock(), ScanSettings(), pytest.fail) for _ in range(2))
        first.__enter__()
        with pytest.raises(ZeroDivisionError), second:
            during = interpreter()
            first.__exit__(None, None, None)
            assert interpreter() == during != before
            raise ZeroDivisionError
        assert interpreter() == before
    finally:
        gc.unfreeze()


def test_virtual_time_changes_nothing():
    before = interpreter()
    with punctual(VirtualClock(), ScanSettings(cpu=4095), pytest.fail):
        assert interpreter() == before
    assert not simulated("heater-pi", {"scan.cpu": 4095}, duration=2).messages("warning")


class Plant:
    """Calls `look` in the first scan."""

    resolutions = ()

    def __init__(self, look):
        self.look, self.seen = look, []

    async def open(self):
        pass

    close = open

    async def read(self):
        return Readings([20.0], [GOOD], [0.0])

    async def write(self, outputs, heartbeat, alarm, closing=False):
        self.seen = self.seen or [self.look()]


def one_scan(scan, look=lambda: None):
    rig, plant = load_rig("heater-pi", {"scan": scan}), Plant(look)
    options = {"auto": True, "out": "run.sqlite", "overwrite": False, "operator": None}
    running = execute(rig, plant, WallClock(1e6), about={}, duration=1, **options)
    return Trace.of(asyncio.run(running)), plant.seen[0]


def standing(thread=0):
    return os.sched_getscheduler(thread) & ~os.SCHED_RESET_ON_FORK, os.sched_getaffinity(thread)


@linux
def test_only_the_scan_is_pinned():
    before = standing()
    cpu = max(before[1])
    _, seen = one_scan(
        {"cpu": cpu}, lambda: {t.name: standing(t.native_id) for t in threading.enumerate()}
    )
    assert seen[threading.current_thread().name] == (before[0], {cpu})
    assert seen["recorder"] == seen["channel"] == standing() == before


@linux
def test_real_time_priority_neither_spins_nor_is_inherited():
    before, clock, refusals, inherited = standing(), WallClock(), [], []
    with punctual(clock, ScanSettings(priority=7), lambda *refusal: refusals.append(refusal)):
        if refusals:
            pytest.skip("this user may not have real-time priority")
        assert (standing()[0], os.sched_getparam(0).sched_priority) == (os.SCHED_FIFO, 7)
        (thread := threading.Thread(target=lambda: inherited.append(standing()))).start()
        thread.join()
    assert inherited == [before] == [standing()]
    assert not clock.spins


@linux
def test_memory_is_locked_for_the_run_alone():
    def locked():
        with open("/proc/self/status") as status:  # noqa: PTH123
            return int(status.read().split("VmLck:")[1].split()[0])

    run, during = one_scan({"lock_memory": True}, locked)
    assert bool(during) != bool(run.messages("warning"))
    assert not locked()


@linux
def test_a_user_without_the_right_is_told_of_each_refusal():
    program = """
import os, resource
from reactorloop.config.schema.rig import ScanSettings
from reactorloop.runtime.execution.clocks import WallClock
from reactorloop.runtime.execution.punctuality import punctual
settings, clock = ScanSettings(priority=7, cpu=4095, lock_memory=True), WallClock()
resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
resource.setrlimit(resource.RLIMIT_MEMLOCK, (4096, 4096))
if not os.geteuid():
    os.setuid(65534)
with punctual(clock, settings, print):
    assert clock.spins
"""
    said = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    remedies = {"scan.lock_memory": "memlock", "scan.cpu": "Choose", "scan.priority": "rtprio"}
    assert [line.split()[0] for line in said] == list(remedies)
    assert all(remedy in line for remedy, line in zip(remedies.values(), said, strict=True))


def test_a_refusal_is_recorded_and_shown_and_the_run_goes_on():
    words = ["--speed", 100, "--duration", 2, "--set", "scan.cpu=4095", "--out", "run.sqlite"]
    result = cli("hil", "heater-pi", *words)
    assert result.exit_code == 0
    assert "warning  scan.cpu: " in result.stderr
    assert "warning,scan.cpu," in cli("export", "run.sqlite", "--events").stdout


def test_the_options_leave_a_design_fresh():
    quick = {"loops.temperature.controller.method": "quick"}
    design = designed(load_rig("heater-smith", quick)).design
    options = {"scan": {"priority": 50, "cpu": 0, "lock_memory": True}}
    rig = load_rig("heater-smith", quick | options)
    assert stored_design(rig).design == design


@pytest.mark.parametrize(
    ("key", "value"), [("priority", 0), ("priority", True), ("cpu", -1), ("lock_memory", "yes")]
)
def test_a_bad_option_is_named(key, value):
    with pytest.raises(InputError, match=f"scan.{key}"):
        load_rig("heater-pi", {f"scan.{key}": value})
