from reactorloop.runtime import load_rig
from reactorloop.runtime.campaigns.soak.planning.draws import FLAWS
from reactorloop.runtime.campaigns.soak.planning.plan import draw_plan
from reactorloop.runtime.campaigns.soak.planning.twins import draw_twins


def duty(fault):
    return fault.events[0]["lasts"] / fault.events[0]["every"]


def test_flicker_has_any_duty_and_only_flaws_outlast_the_burst():
    plan = draw_plan(load_rig("heater-pi"), 0, 100 * 3600, 3600, 6)
    flickers = [fault for fault in plan.faults if fault.flickers]
    assert {int(10 * duty(fault)) for fault in flickers} == set(range(9))
    late = [fault for fault in plan.faults if fault.end - fault.start // 3600 * 3600 > 1080.001]
    assert {fault.kind for fault in late} == set(FLAWS)


def test_blips_strike_every_sensor_and_the_link_in_a_tenth_of_the_scans():
    twins = draw_twins(load_rig("pmma-cascade"), 0, 14400)
    blips = [fault for fault in twins.blipping.faults if fault not in twins.sound.faults]
    assert {fault.signal for fault in blips} == {"T", "T_j", ""}
    assert {duty(fault) for fault in blips} == {0.1}
    assert all(fault.events[0]["lasts"] < 6 for fault in blips)


def test_a_rig_that_tolerates_no_bad_scan_gets_no_blips():
    assert draw_twins(load_rig("heater-pi", {"safety.hold_for": 1}), 0, 600).blipping is None
