"""An operator at the page, in Chromium."""

import re
import subprocess
import threading
from functools import partial

from playwright.sync_api import expect

from browsers import MARKUP, enter, plate, press, visit
from consoles import served_run
from live_runs import PATIENCE, private, wait_until  # noqa: F401
from reactorloop.runtime.console import server, watch
from support import COMMAND, write_rig


def test_setpoints_modes_and_the_recipe(page):
    with served_run("heater-pi", {"sensors.T.setpoint_range": [0, 90]}) as run:
        expect(visit(page, run.url)).to_contain_text("No alarms")
        loop, recipe = plate(page, "temperature"), plate(page, "Recipe")

        field = enter(page, "New setpoint of T", "120")
        expect(loop).to_contain_text("Refused: setpoint T 120.0: the value is outside 0 to 90")
        expect(page.locator("#time")).not_to_have_text(page.locator("#time").inner_text())
        assert field.input_value() == "120"  # through refreshes
        enter(page, "New setpoint of T", "8,5")
        expect(loop).to_contain_text("is not a number")
        enter(page, "New setpoint of T", "90")
        expect(loop).to_contain_text("SATURATED high")
        expect(recipe).to_contain_text("replaced by your setpoint")
        assert run.status.sample.setpoints == [90]
        expect(page.get_by_label("New output of heater")).to_be_disabled()

        press(loop, "Manual")
        enter(page, "New output of heater", "37.5")
        expect(loop).to_contain_text("37.50 %")
        expect(loop).not_to_contain_text("SATURATED")
        assert (run.status.sample.modes, run.status.sample.outputs) == (["manual"], [37.5])
        press(loop, "Auto")
        expect(loop).to_contain_text("AUTO")

        press(recipe, "Resume")
        expect(recipe).to_contain_text("running")
        press(recipe, "Hold")
        expect(recipe).to_contain_text("held")


def test_a_trip_is_acknowledged_and_reset_once_its_cause_has_gone(page):
    quick = {"plant.parameters.time_constant": 2, "plant.parameters.delay": 1, "setpoints.T": 21}
    with served_run("heater-pi", quick | {"sensors.T.trip_above": 30}) as run:
        banner, alarms = visit(page, run.url), plate(page, "Alarms")
        press(plate(page, "temperature"), "Manual")
        enter(page, "New output of heater", "100")
        expect(banner).to_contain_text(re.compile("TRIPPED.*T reads.*No cause stands now"))
        expect(alarms).to_contain_text("latched, UNACKNOWLEDGED")
        press(alarms, "Acknowledge")
        expect(alarms).to_contain_text("latched, acknowledged")
        press(alarms, "Reset trip")
        expect(banner).to_contain_text("In manual: temperature")

        enter(page, "New output of heater", "5")
        expect(plate(page, "temperature")).to_contain_text("5.000 %")
        page.set_viewport_size({"width": 500, "height": 500})
        plate(page, "Events").scroll_into_view_if_needed()
        expect(page.get_by_role("button", name="GO SAFE")).to_be_in_viewport(ratio=1)
        press(page, "GO SAFE")
        expect(banner).to_contain_text("the operator sent the plant safe")
        assert run.status.sample.outputs == [0]


def test_a_setpoint_beyond_a_trip_limit_is_marked(page):
    with served_run("heater-pi", {"sensors.T.trip_below": 5}, speed=5) as run:
        visit(page, run.url)
        loop = plate(page, "temperature")
        press(loop, "Manual")
        for setpoint, limit in (("750", "above 95.00 °C"), ("5", "below 5.000 °C")):
            enter(page, "New setpoint of T", setpoint)
            expect(loop).to_contain_text(f"LEADS TO A TRIP {limit}")
        enter(page, "New setpoint of T", "75")
        expect(loop).not_to_contain_text("TRIP")


def test_a_refused_reset_is_shown_only_while_its_cause_stands(page):
    fault = {"at": 0, "fault": "sensor-bad", "signal": "T", "lasts": 1e5}
    with served_run("heater-pi", {"simulation.events": [fault]}) as run:
        banner, alarms = visit(page, run.url), plate(page, "Alarms")
        press(alarms, "Reset trip")
        expect(alarms).to_contain_text("a cause still stands")

        def without_cause(route):
            state = route.fetch().json()
            state["status"]["trip"]["standing_cause"] = None
            route.fulfill(json=state)

        page.route("**/state", without_cause)
        expect(banner).to_contain_text("No cause stands now")
        expect(alarms).not_to_contain_text("a cause still stands")
        page.unroute_all(behavior="wait")


def test_a_cascade_is_operated_from_its_outer_loop(page):
    with served_run("pmma-cascade") as run:
        visit(page, run.url)
        outer, inner = plate(page, "temperature"), plate(page, "jacket")
        press(outer, "Manual")
        enter(page, "New setpoint of T_j", "85")
        expect(inner).to_contain_text(re.compile("from temperature.*85.00 °C"))
        press(inner, "Manual")
        press(outer, "Auto")
        expect(outer).to_contain_text("NO EFFECT: jacket is not in auto")


def test_a_split_range_is_saturated_only_when_no_actuator_can_help(page):
    rig = write_rig("""
        extends = "pmma-cascade"
        setpoints = { T = 60 }
        [loops]
        jacket = false
        [loops.temperature]
        drives = ["heater", "coolant"]
        split = { heater = [0, 100], coolant = [0, -100] }
        controller = { type = "pid", gain = 10 }
    """)
    with served_run(rig) as run:
        visit(page, run.url)
        loop = plate(page, "temperature")
        expect(loop).to_contain_text(re.compile(r"split range.*(heater0 kW|coolant0 L/min)"))
        assert "SATURATED" not in loop.inner_text()
        enter(page, "New setpoint of T", "-20")
        expect(loop).to_contain_text(re.compile("heater.*SATURATED low.*coolant.*SATURATED high"))


def test_a_late_page_shows_the_run_so_far_and_names_stay_text(page):
    rig = write_rig(f"""
        extends = "cstr-pi"
        loops = {{ temperature = false }}
        sensors."<script>" = {{ signal = "T", unit = "{MARKUP}", alarm_above = 100 }}
    """)
    with served_run(rig, head_start=800) as run:
        wait_until(lambda: run.status.sample.time > 800)
        banner = visit(page, run.url, charts=True)
        expect(banner).to_contain_text(re.compile(f"<script> reads .* {re.escape(MARKUP)}"))
        expect(page.get_by_role("heading", name=f"<script> {MARKUP}")).to_be_visible()
        expect(plate(page, "Events")).to_contain_text("<script> reads")
        expect(page.locator(".chart").first.locator(".scatterlayer .trace")).to_have_count(2)
        setpoint = partial(page.locator(".chart").first.evaluate, "chart => chart.data[0]")
        wait_until(lambda: 0.7 in setpoint()["y"])  # the step at 720 s, once it has been stored
        assert (setpoint()["x"][0], setpoint()["y"][0]) == (0, 0.9)
        assert page.locator("body script, body img").count() == 0

        enter(page, "New output of Q_K", "-1000")
        expect(plate(page, "Without a loop")).to_contain_text("Done: output Q_K -1000")


def test_a_lost_link_is_not_stale_data(page):
    serve = [*COMMAND, "plc", "heater-pi", "--serve", "modbus://127.0.0.1:0"]
    brisk = {"loops.temperature.period": 0.1, "safety.hold_for": 0.3, "safety.watchdog": 200}
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as plc:
        try:
            url = plc.stdout.readline().strip()
            with served_run("heater-pi", brisk | {"modbus.timeout": 30}, plc=url) as run:
                banner = visit(page, run.url)
                expect(page.locator("#link")).to_have_text("OK")
                plc.kill()
                expect(banner).to_contain_text(re.compile("PLC LINK LOST.*Tripped"))
                expect(plate(page, "temperature")).to_contain_text("BAD: link lost")
                expect(plate(page, "temperature")).to_contain_text("NOT CONFIRMED")
                press(page, "Reset trip")
                expect(plate(page, "Alarms")).to_contain_text("a cause still stands: the link")
        finally:
            plc.kill()


def test_stale_data_is_named_and_cannot_be_operated(page, monkeypatch):
    monkeypatch.setattr(watch, "_STALLED_AFTER", 0.5)
    with served_run("heater-pi", {"loops.temperature.period": 0.1}, speed=2) as run:
        banner = visit(page, run.url.partition("#")[0])
        expect(banner).to_contain_text("NO ACCESS")
        page.goto(run.url)
        manual = page.get_by_role("button", name="Manual")
        expect(manual).to_be_enabled()

        run.stalled = True
        expect(banner).to_contain_text("STALE DATA: the run has stalled")
        expect(manual).to_be_disabled()
        expect(plate(page, "Alarms")).to_contain_text("Not known")
        expect(page.get_by_role("button", name="GO SAFE")).to_be_enabled()
        run.stalled = False
        expect(banner).to_contain_text("No alarms")

        hanging = []
        page.route("**/state", lambda route: hanging.append(route))
        while not hanging:
            page.wait_for_timeout(50)
        page.evaluate("() => { const now = Date.now; Date.now = () => now() + 5000 }")
        expect(banner).to_contain_text("STALE DATA: no contact")
        for route in hanging:
            route.abort()
        page.unroute("**/state")
        expect(banner).to_contain_text("No alarms")

        # The server stays until the page has heard of the end, however busy the machine is.
        heard, shutdown = threading.Event(), server._Server.shutdown
        monkeypatch.setattr(
            server._Server, "shutdown", lambda self: (heard.wait(PATIENCE), shutdown(self))
        )
        run.stop()
        expect(banner).to_contain_text(re.compile("RUN ENDED.*safe values: heater = 0"))
        heard.set()
        expect(page.get_by_role("button", name="GO SAFE")).to_be_disabled()
