"""A chemist's day at the page: the procedure, alarms that sound, and trends."""

import re
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from browsers import MARKUP, enter, plate, press, visit
from consoles import RUN, served_run
from live_runs import private, wait_until  # noqa: F401
from reactorloop.runtime import RunFile

START = {"set": {"stirrer": 250, "T": 60}, "mode": {"temperature": "auto"}}
DAY = {
    "simulation.initial": {"T": 60, "T_j": 60, "T_set": 60},
    "loops.temperature.period": 0.1,
    "safety.hold_for": 100,
    "monitor": False,
    "simulation.noise.dosed": 0,
    **{f"devices.{name}.timeout": 30 for name in ("plc", "circulator", "balance")},
    "procedure": [
        {"name": MARKUP, "ask": f"Charge {MARKUP}", **START},
        {"name": "Dose", "dose": {"actuator": "feed", "amount": 500, "rate": 5}},
        {"name": "Hold", "lasts": "30 min"},
        {"name": "Drain", "ask": "Open the bottom valve"},
    ],
}
LISTEN = """
    window.heard = new Set();
    OscillatorNode.prototype.start = function () { heard.add(this.type) };
    OscillatorNode.prototype.stop = () => {};
"""


def skip(steps):
    press(steps, "Skip step")
    press(steps, "Really skip?")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("width", [1280, 360], ids=["desktop", "phone"])
def test_a_whole_procedure(page, width):
    page.set_viewport_size({"width": width, "height": 740})
    with served_run("lab-semibatch", DAY, plc=True) as run:
        banner, steps = visit(page, run.url), plate(page, "Procedure")
        expect(banner).to_contain_text("NOT STARTED")
        expect(page.locator("#devices")).to_contain_text("circulator OK")
        press(steps, "Start")
        expect(banner).to_contain_text(f"WAITING FOR YOU Charge {MARKUP}")
        expect(steps).to_contain_text(f"Step 1 of 4: {MARKUP}")
        expect(steps.get_by_role("button", name="Confirm")).to_be_in_viewport(ratio=1)
        assert fits(page)
        press(steps, "Confirm")

        progress = r"Dosed\d+\.\d+ of 500 g.*Time left(1 h 40|9\d) min, until"
        expect(steps).to_contain_text(re.compile(progress, re.DOTALL))
        expect(page.get_by_label("New output of feed")).to_be_disabled()
        press(steps, "Hold")
        expect(banner).to_contain_text("PROCEDURE HELD")
        pump = plate(page, "Without a loop")
        expect(pump).to_contain_text("feed0 g/min")
        assert "SATURATED" not in pump.inner_text()
        press(steps, "Resume")
        expect(pump).to_contain_text("feed5.000 g/min")
        enter(page, "New output of stirrer", "0")
        expect(pump).to_contain_text("BLOCKED: speed > 100 and T > 55 is false")
        assert fits(page)
        skip(steps)

        expect(steps).to_contain_text(
            re.compile(r"30 min to pass.*Time left\d\d min, until", re.DOTALL)
        )
        loop = plate(page, "temperature")
        loop.get_by_text("Tuning").click()
        loop.get_by_label("integral time (s)").fill("400")
        press(loop, "Retune")
        expect(loop.get_by_label("integral time (s)")).to_have_attribute("placeholder", "400")
        page.get_by_label("Note", exact=True).fill(f"turned yellow {MARKUP}")
        press(page, "Add note")
        expect(plate(page, "Events")).to_contain_text(f"operatorturned yellow {MARKUP}")
        assert page.locator("body img").count() == 0 and fits(page)
        skip(steps)
        expect(banner).to_contain_text("Open the bottom valve")
        press(steps, "Confirm")
        wait_until(lambda: "done" in [step["outcome"] for step in recorded_steps()[3:]])
    assert [step["outcome"] for step in recorded_steps()] == ["done", "skipped", "skipped", "done"]


def recorded_steps():
    with RunFile(RUN) as record:
        return record.steps()


def test_a_press_that_comes_late_does_not_answer_the_next_step(page):
    holds = [{"name": name, "lasts": "1 d"} for name in ("First", "Second", "Third")]
    with served_run("lab-logger", {"procedure": holds}) as run:
        visit(page, run.url)
        steps = plate(page, "Procedure")
        expect(steps).to_contain_text("Step 1 of 3")
        with page.expect_response("**/state") as answer:
            pass
        old = answer.value.json()
        page.route("**/state", lambda route: route.fulfill(json=old))
        skip(steps)
        expect(steps).to_contain_text("Done")
        skip(steps)
        expect(steps).to_contain_text("that step has ended meanwhile")
        assert run.status.sample.step == ("Second",)
        page.unroute_all(behavior="wait")


def test_alarms_and_trips_sound_apart_and_are_acknowledged_singly(page):
    page.add_init_script(LISTEN)
    alarming = {"sensors.T.alarm_above": 100, "sensors.c_B.alarm_above": 0.1}
    with served_run("cstr-pi", alarming) as run:
        visit(page, run.url)
        alarms = plate(page, "Alarms")
        expect(page.locator("#sound")).to_contain_text("SOUND IS OFF")
        press(alarms, "Acknowledge T")
        expect(alarms.get_by_role("button", name="Acknowledge T")).to_have_count(0)
        assert {a.source: a.acknowledged for a in run.status.sample.alarms} == {"T": 1, "c_B": 0}
        wait_until(lambda: page.evaluate("[...heard]") == ["triangle"])
        press(page, "GO SAFE")
        wait_until(lambda: page.evaluate("[...heard]") == ["triangle", "square"])
        expect(page.get_by_role("alert")).to_contain_text("TRIPPED: the outputs are safe")


def test_a_trip_is_not_called_safe_while_an_actuator_is_stuck(page):
    stuck = [{"at": 200, "fault": "actuator-stuck", "signal": "heater"}]
    with served_run("heater-pi", {"simulation.events": stuck}, head_start=210) as run:
        banner = visit(page, run.url)
        wait_until(lambda: run.status.sample.time > 210)
        press(page, "GO SAFE")
        expect(banner).to_contain_text("NOT KNOWN TO BE SAFE: heater")
        assert "outputs are safe" not in banner.inner_text()


def test_trends_share_a_chart_by_unit_and_zoom_together(page):
    steps = {"procedure": [{"name": MARKUP, "lasts": "1 d"}]}
    with served_run("lab-logger", steps, head_start=4000) as run:
        wait_until(lambda: run.status.sample.time > 4000)
        visit(page, run.url, charts=True)
        charts = page.locator(".chart")
        expect(charts).to_have_count(4)  # for seven signals
        expect(charts.first.locator(".scatterlayer .trace")).to_have_count(3)
        expect(charts.first.locator(".annotation").last).to_have_text(MARKUP)

        def axis(chart):
            return charts.nth(chart).evaluate("chart => chart.layout.xaxis")

        with RunFile(RUN) as record:
            started = datetime.fromisoformat(record.about["started"]).astimezone()
        ticks = axis(0)
        clocks = [f"{started + timedelta(seconds=tick):%H:%M}" for tick in ticks["tickvals"]]
        assert clocks and ticks["ticktext"] == clocks

        box = charts.first.bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 100, steps=5)
        page.mouse.up()
        wait_until(lambda: axis(1)["range"][0] > 1000)
        first, last = axis(1)["range"]
        press(page, "Zoom in")
        wait_until(lambda: axis(1)["range"][0] > first)
        assert axis(0)["range"][1] - axis(0)["range"][0] == pytest.approx((last - first) / 2, 0.01)
        press(page, "all")
        wait_until(lambda: axis(1)["range"][0] == 0)
