"""The runner, on a clock that the test moves."""

import asyncio
import sys
import time

import pytest

from reactorloop.controllers.laws.pid import Pid
from reactorloop.runtime import Operator, RunFile, UnreachableError, load_rig
from reactorloop.runtime.execution.clocks import WallClock
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.links.core.contract import LinkError
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings
from support import Trace, simulated


class LateClock:
    """Wakes `late` seconds after each deadline."""

    speed = 1.0

    def __init__(self, late=0.0):
        self.late, self.time = late, 0.0

    def start(self):
        self.time = 0.0

    def now(self):
        return self.time

    async def approach(self, deadline):
        self.time = max(self.time, deadline + self.late)
        return True


class Wire:
    """A plant that reads 20, and calls `on_read` with the count of reads."""

    resolutions = ()

    def __init__(self, on_read=lambda count: None):
        self.on_read, self.reads, self.writes = on_read, 0, []
        self.broken = self.closed = False

    async def open(self):
        pass

    async def read(self):
        self.reads += 1
        self.on_read(self.reads)
        await asyncio.sleep(0)
        if self.broken:
            raise LinkError("cable out")
        return Readings([20.0], [GOOD], [self.writes[-1][0] if self.writes else 40.0])

    async def write(self, outputs, heartbeat, alarm, closing=False):
        if self.broken:
            raise LinkError("cable out")
        self.writes.append((*outputs, heartbeat))

    async def close(self):
        self.closed = True


async def run_over(wire, clock, duration=10, operator=None):
    options = {"about": {}, "auto": True, "out": "run.sqlite", "overwrite": False}
    rig = load_rig("heater-pi")
    return Trace.of(
        await execute(rig, wire, clock, duration=duration, operator=operator, **options)
    )


async def test_deadlines_are_absolute_so_lateness_does_not_add_up():
    run = await run_over(Wire(), LateClock(0.25), duration=500)
    assert run["time"].tolist() == list(range(500))
    assert run["lateness"][1:].tolist() == [0.25] * 499


async def test_missed_scans_are_skipped_and_counted_and_never_made_up():
    clock = LateClock()

    def stall(count):
        clock.time += {3: 3.5, 7: 9}.get(count, 0)

    run = await run_over(Wire(stall), clock)
    assert run["time"].tolist() == [0, 1, 2, 5, 6, 7, 8]
    assert run.at(5, "lateness") == 0.5
    assert (run.summary.scans, run.summary.missed) == (7, 3)


async def test_every_scan_writes_and_the_safe_values_come_last():
    wire = Wire()
    await run_over(wire, LateClock(), duration=3)
    assert [heartbeat for _, heartbeat in wire.writes] == [1, 2, 3, None]
    assert (wire.writes[0][0], wire.writes[-1][0], wire.closed) == (40, 0, True)


async def test_after_a_long_outage_the_safe_values_are_written_first():
    def outage(count):
        wire.broken = 3 <= count <= 10

    run = await run_over(wire := Wire(outage), LateClock(), duration=13)
    assert [output for output, _ in wire.writes[2:]] == [0] * 4
    assert run["scan.write_failure"][2:10].tolist() == ["cable out"] * 8
    assert run["heater"][9] == run["heater"][1], "only an acknowledged write counts as applied"
    assert run.summary.tripped


async def test_a_scan_that_outlasts_the_watchdog_is_not_written(monkeypatch):
    clock = LateClock()

    def slow(scan, tick, *inputs, step=Scan.step):
        clock.time += 12 * (tick == 2)
        return step(scan, tick, *inputs)

    monkeypatch.setattr(Scan, "step", slow)
    run = await run_over(wire := Wire(), clock, duration=16)
    assert [trip.source for trip in run.summary.trips] == ["watchdog"]
    assert [output for output, _ in wire.writes[2:]] == [0] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="only there does a clock stop during sleep")
def test_the_wall_clock_counts_the_time_that_the_computer_slept(monkeypatch):
    clock, real = WallClock(), time.clock_gettime
    slept = {time.CLOCK_BOOTTIME: 3600}
    monkeypatch.setattr(time, "clock_gettime", lambda which: real(which) + slept.get(which, 0))
    assert clock.now() >= 3600


async def test_a_run_that_cannot_end_safely_fails_and_says_so():
    def outage(count):
        wire.broken = count > 8

    run = await run_over(wire := Wire(outage), LateClock())
    assert "safe values could not be written" in run.summary.failure


async def test_a_closing_write_that_raises_is_not_recorded_as_done():
    class Buggy(Wire):
        async def write(self, outputs, heartbeat, alarm, closing=False):
            if closing:
                raise KeyError("bug")

    with pytest.raises(KeyError):
        await run_over(Buggy(), LateClock(), duration=2)
    with RunFile("run.sqlite") as run:
        assert "could not be written ('bug')" in list(run.events())[-1].message


async def test_nothing_is_written_or_recorded_if_the_first_read_fails(tmp_path):
    wire = Wire()
    wire.broken = True
    with pytest.raises(UnreachableError):
        await run_over(wire, LateClock())
    assert wire.closed and not (tmp_path / "run.sqlite").exists()


@pytest.mark.parametrize("error", [asyncio.CancelledError, KeyError])
async def test_a_cancellation_or_a_bug_leaves_the_plant_safe_and_the_record_whole(error):
    def interrupt(count):
        if count == 4:
            raise error

    with pytest.raises(error):
        await run_over(wire := Wire(interrupt), LateClock())
    assert wire.writes[-1] == (0, None)
    with RunFile("run.sqlite") as run:
        assert len(run) == 3


async def test_a_controller_that_raises_trips_and_ends_the_run(monkeypatch):
    def break_it(count):
        if count == 4:
            monkeypatch.setattr(Pid, "demand", lambda self, known: 1 / 0)

    run = await run_over(wire := Wire(break_it), LateClock(), duration=None)
    assert wire.writes[-2:] == [(0, 4), (0, None)]
    assert run.summary.tripped and "ZeroDivisionError" in run.summary.failure
    assert len(run["time"]) == 4


async def test_a_step_of_the_date_changes_nothing(monkeypatch):
    date, clock = time.time, WallClock()
    before = clock.now()
    monkeypatch.setattr(time, "time", lambda: date() - 86400)
    assert before <= clock.now() < 3600

    def step(count):
        monkeypatch.setattr(time, "time", lambda: date() + 86400 * (-1) ** count)

    stepped = await run_over(Wire(step), LateClock())
    assert (stepped["time"].tolist(), stepped.summary.succeeded) == (list(range(10)), True)


async def test_a_stop_does_not_wait_for_the_next_deadline():
    operator = Operator()
    running = asyncio.create_task(run_over(wire := Wire(), WallClock(1e-6), None, operator))
    while not wire.writes:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    operator.stop("SIGHUP")
    assert "stopped by SIGHUP" in (await running).events[-1].message


async def test_the_wall_clock_never_wakes_early():
    clock = WallClock(speed=10)
    for deadline in (0.013, 0.02, 0.35):
        while not await clock.approach(deadline):
            pass
        assert clock.now() >= deadline


async def test_simulate_works_inside_an_event_loop():
    assert simulated("heater-pi", duration=5).summary.scans == 5


def test_loops_run_at_their_own_rates():
    run = simulated("cstr-gstc", {"loops.concentration.period": "5 s"})
    changed_at = {
        name: set(run["time"][1:][run[name][1:] != run[name][:-1]] % 5) for name in ("F", "Q_K")
    }
    assert changed_at == {"F": {0}, "Q_K": {0, 1, 2, 3, 4}}
    assert run["true.c_B"][-1] == pytest.approx(0.95, abs=0.002)
