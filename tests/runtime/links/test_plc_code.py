"""The generated Structured Text and the virtual PLC, through the same scenarios."""

import random

import pytest
from structured_text import Unit

from reactorloop.runtime import InputError, load_rig, plc_code
from reactorloop.runtime.execution.clocks import WallClock
from reactorloop.runtime.simulation.plc.program import VirtualPlc
from support import cli

CYCLE, SAFE = 0.1, 5  # seconds, and per cent; the watchdog is 10 s


def register(address, type="uint16", **keys):
    return {"table": "holding", "address": address, "type": type, **keys}


TAGS = {
    "T": register(0, "int16", scale=0.1),
    "heater": register(1, scale=0.1),
    "heartbeat": register(2),
    "claim": {"table": "coil", "address": 0},
    "remote": register(3),
    "expired": {"table": "discrete", "address": 0},
    "plc_watchdog": register(4, "float32"),
    "plc_heartbeat": register(6),
}


def rig_with(*without, **tags):
    tags = {name: tag for name, tag in (TAGS | tags).items() if name not in without}
    return load_rig("heater-pi", {"modbus.tags": tags, "actuators.heater.safe": SAFE})


class Bench:
    """What a run and an operator do to a PLC, which has just been switched on."""

    def __init__(self, rig):
        self.rig, self.now, self.count = rig, 0.0, 0
        self.restart()

    def scans(self, count, heater, claim=1):
        for _ in range(count):
            self.count += 1
            self.write("heater", heater)
            if "claim" in self.rig.settings.modbus.tags:
                self.write("claim", claim)
            self.write("heartbeat", self.count)
            self.wait(1)

    def wait(self, seconds):
        for _ in range(round(seconds / CYCLE)):
            self.now += CYCLE
            self.cycle()

    @property
    def state(self):
        return self.in_charge, self.heater, bool(self.read("remote")), bool(self.read("expired"))


class Generated(Bench):
    def restart(self):
        local = hasattr(self, "values") and self.values["LocalSelected"]
        self.program = Unit(plc_code(self.rig), "Reactorloop")
        self.values = self.program.values
        self.select(local)
        self.cycle()

    def cycle(self):
        self.program.cycle(self.now)

    def select(self, local):
        self.values["LocalSelected"] = local

    def write(self, name, value):
        tag = f"{name}_Tag"
        self.values[tag] = type(self.values[tag])(value * (10 if name == "heater" else 1))

    def read(self, name):
        return self.values[f"{name}_Tag"] / (10 if name == "heater" else 1)

    @property
    def heater(self):
        return self.values["heater_Out"] / 10

    @property
    def in_charge(self):
        block = self.values["Handshake"].values
        return "run" if block["Remote"] else "plc" if block["OwnControl"] else "safe"


class Virtual(Bench):
    def __init__(self, rig):
        self.plc = VirtualPlc(rig)
        self.plc.start()
        self.read, self.write, self.cycle = self.plc.read, self.plc.write, self.plc.cycle
        (self.device,) = self.plc.plant.devices
        super().__init__(rig)

    def restart(self):
        self.plc.plant.restart(self.device)

    def select(self, local):
        self.plc.write("remote", not local)

    @property
    def heater(self):
        return self.plc.plant.actuators[0]

    @property
    def in_charge(self):
        return self.device.in_charge(self.now)


@pytest.fixture
def make(monkeypatch):
    def bench(kind, rig):
        made = kind(rig)
        if kind is Virtual:
            monkeypatch.setattr(WallClock, "now", lambda clock: made.now)
        return made

    return bench


@pytest.fixture(params=[Generated, Virtual])
def plc(request, make):
    """In remote, with the heater at 46 %."""
    bench = make(request.param, rig_with())
    bench.scans(2, 46)
    assert bench.state == ("run", 46, True, False)
    return bench


def test_a_clean_stop_hands_the_plant_back_and_never_expires(plc):
    plc.write("heater", SAFE)
    plc.write("claim", 0)  # both within one cycle of the PLC
    plc.wait(30)
    assert plc.state == ("plc", SAFE, False, False)


def test_after_a_kill_the_outputs_go_safe_and_stay_so(plc):
    plc.wait(8.8)
    assert plc.heater == 46
    plc.wait(0.5)
    assert plc.state == ("safe", SAFE, False, True)
    plc.wait(60)
    assert (plc.state, plc.read("heater")) == (("safe", SAFE, False, True), SAFE)


def test_a_stalled_run_does_not_get_the_plant_back_by_itself(plc):
    plc.wait(8)
    plc.scans(1, 50)
    assert plc.state == ("run", 50, True, False)
    plc.wait(12)
    plc.scans(3, 100)
    assert plc.state == ("safe", SAFE, False, True)


@pytest.mark.parametrize("claims_again", [True, False])
def test_a_reset_clears_the_latch_and_keeps_the_plcs_own_control_out(plc, claims_again):
    plc.wait(12)
    plc.scans(1, SAFE, claim=0)
    assert plc.state == ("safe", SAFE, False, False)
    if claims_again:
        plc.scans(2, 20)
        assert plc.state == ("run", 20, True, False)
    else:
        plc.wait(8.5)
        assert plc.in_charge == "safe"
        plc.wait(1)
        assert plc.in_charge == "plc"


def test_after_a_restart_nothing_moves_until_a_heartbeat(plc):
    plc.restart()
    plc.write("claim", 1)
    plc.write("heater", 80)
    plc.wait(30)
    assert (plc.state, plc.read("heater")) == (("safe", SAFE, False, False), SAFE)
    plc.scans(2, 30)
    assert plc.state == ("run", 30, True, False)


def test_in_local_the_tag_tracks_and_the_way_back_is_no_bump(plc):
    plc.select(local=True)
    plc.wait(CYCLE)
    plc.scans(3, 90)
    assert (plc.state, plc.read("heater")) == (("plc", 46, False, False), 46)
    plc.select(local=False)
    plc.wait(1)
    assert plc.state == ("run", 46, True, False)


def test_a_run_that_dies_in_local_leaves_the_plc_in_charge_until_it_is_switched_back(plc):
    plc.select(local=True)
    plc.wait(20)
    assert plc.state == ("plc", 46, False, True)
    plc.select(local=False)
    plc.wait(1)
    assert plc.state == ("safe", SAFE, False, True)


def test_it_shows_its_timeout_and_that_it_runs(plc):
    before = plc.read("plc_heartbeat")
    plc.wait(1)
    assert (plc.read("plc_watchdog"), plc.read("plc_heartbeat") != before) == (10, True)


@pytest.mark.parametrize("without", [(), ("claim",)])
def test_both_agree_on_a_random_history(make, without):
    """No wait ends within a cycle of a timeout, where they may differ."""
    draw, benches = (
        random.Random(7),
        [make(kind, rig_with(*without)) for kind in (Generated, Virtual)],
    )
    seen = set()
    for _ in range(120):
        action, heater = draw.choice("sssssdwwlrrx"), draw.randrange(100)
        for bench in benches:
            if action in "sd":
                # The first scan may make the PLC follow, and it takes the second's output.
                bench.scans(1, bench.read("heater"), claim=action == "s")
                bench.scans(1, heater, claim=action == "s")
            elif action == "x":
                bench.restart()
            elif action in "lr":
                bench.select(local=action == "l")
            bench.wait(11.5 if action == "w" else 1.5)
        assert benches[0].state == benches[1].state
        seen.add((benches[0].in_charge, benches[0].state[3]))
    assert len(seen) == 5


def test_a_count_that_was_retained_through_a_restart_is_no_heartbeat():
    program = Unit(plc_code(rig_with()), "Reactorloop")
    program.values |= {"heartbeat_Tag": 777, "claim_Tag": True, "heater_Tag": 900}
    for second in range(3):
        program.cycle(second)
    assert program.values["heater_Out"] == 10 * SAFE


def test_awkward_names_types_and_numbers_give_valid_code():
    tags = {
        "T": register(0, "float32"),
        "t": register(2, "int16"),
        "2 °C (*)": register(3, "int16"),
        "step": register(4, "float32"),
        "limit": register(6, "int32", scale=0.01),
        "dt": {"table": "coil", "address": 0, "invert": True},
        "stirrer": register(8, "float64"),
        "heartbeat": {"table": "coil", "address": 1},
        "claim": register(12, "float32"),
        "expired": {"table": "discrete", "address": 0, "invert": True},
        "remote": register(14, "float32"),
        "plc_heartbeat": {"table": "discrete", "address": 1},
        "plc_watchdog": register(16),
        "alarm": register(17),
    }
    actuators = {
        "step": {"range": [0, 1], "safe": 1e-5},
        "limit": {"range": [-10, 10], "safe": -2.5},
        "dt": {"range": [0, 100], "safe": 0},
        "stirrer": {"range": [0, 600], "safe": "hold"},
    }
    settings = {"sensors": {"T": {}, "t": {}, "2 °C (*)": {}}, "actuators": actuators}
    settings |= {"scan": {"period": 0.5}, "safety": {"hold_for": 1, "watchdog": 2.5}}
    program = Unit(plc_code(load_rig(settings | {"modbus": {"tags": tags}})), "Reactorloop")
    values, blinks = program.values, set()
    for cycle in range(60):
        if cycle < 10:
            values |= {"claim_Tag": 1.0, "heartbeat_Tag": cycle % 2 == 1, "dt_Tag": False}
            values |= {"stirrer_Tag": 250.0, "step_Tag": 1.0, "limit_Tag": 900}
        program.cycle(cycle * CYCLE)
        blinks.add(values["plc_heartbeat_Tag"])
        assert cycle != 9 or (values["limit_Out"], values["dt_Out"]) == (900, False)
    outputs = [values[f"{name}_Out"] for name in actuators]
    assert outputs == [pytest.approx(1e-5), -250, True, 250]
    assert (values["expired_Tag"], values["Horn"], values["plc_watchdog_Tag"]) == (False, True, 3)
    assert blinks == {False, True}


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("Started := TRUE;", "Started := TRUE"),
        ("Armed OR Changed", "Armd OR Changed"),
        ("UINT_TO_DINT", ""),
    ],
)
def test_the_interpreter_refuses_what_a_compiler_would(right, wrong):
    with pytest.raises((AssertionError, KeyError)):
        Unit(plc_code(rig_with()).replace(right, wrong), "Reactorloop").cycle(0)


def test_the_command_prints_a_program_for_any_bundled_plant():
    shown = cli("plc-code", "cstr-gstc")
    assert "The rig has no tag for: claim, remote, expired, plc_watchdog." in shown.stdout
    program = Unit(shown.stdout, "Reactorloop")
    program.cycle(0)
    safe = {f"{name}_Out": one.safe for name, one in load_rig("cstr-gstc").actuators.items()}
    assert {name: program.values[name] for name in safe} == pytest.approx(safe)


def test_it_needs_a_heartbeat_and_one_plc():
    with pytest.raises(InputError, match=r"modbus\.tags\.heartbeat"):
        plc_code(rig_with("heartbeat"))
    devices = {
        name: {"url": "opc.tcp://127.0.0.1", "tags": {signal: "ns=2;i=1", "heartbeat": "ns=2;i=2"}}
        for name, signal in (("a", "T"), ("b", "heater"))
    }
    rig = load_rig("heater-pi", {"devices": devices})
    with pytest.raises(InputError, match="--device a or b"):
        plc_code(rig)
    assert "heater_Out" in plc_code(rig, "b") and "heater_Out" not in plc_code(rig, "a")
