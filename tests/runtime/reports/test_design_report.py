import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from pages import ReadPage
from reactorloop.controllers.design.result import Chart, Curve, LoopDesign
from reactorloop.runtime import design, design_report, load_rig
from support import cli, write_rig


def test_design_writes_its_evidence_beside_the_design_file():
    rig = write_rig('extends = "heater-smith"', "lab/oven.toml")
    result = json.loads(cli("design", rig, "--json").stdout)
    assert Path(result["report"]) == Path("lab/oven.design.html")
    page = ReadPage(result["report"])
    assert "specification met" in page.text
    assert f"lambda {result['loops']['temperature']['lambda']:.4g}" in page.text
    assert page.figures[0]["layout"]["yaxis"]["scaleanchor"] == "x"
    [circle] = page.traces("forbidden circle")
    np.testing.assert_allclose(np.hypot(circle["x"] + 1, circle["y"]), 0.5)


def opening(rig, overrides):
    page = ReadPage(design_report(design(load_rig(rig, overrides), out="a.design.json")))
    text = " ".join(page.text.split()).partition(" Design file:")[0]
    return text.removeprefix("Design of a Design of a ").split(". ")


def test_it_opens_with_three_sentences():
    answer, plants, advice = opening("heater-smith", {"plant.uncertainty.gain": "20 %"})
    assert answer == "This design is good enough: the loop “temperature” meets its specification"
    assert "gain = 0.7 ± 0.14" in plants and "widen `plant.uncertainty`" in advice


def test_the_opening_of_a_missed_design_gives_its_own_remedy():
    hasty = {"type": "smith", "method": "quick", "max_peak": 2, "bandwidth_time": 70}
    answer, _, advice = opening("heater-smith", {"loops.temperature.controller": hasty})
    assert answer.startswith("This design is not good enough: the loop “temperature” misses")
    assert advice.startswith("Do not run it yet: lengthen bandwidth_time to")


def test_a_missed_design_says_so_and_a_view_is_in_the_axes_own_scale():
    curves = [Curve("<i>", [1, 10], [2, np.nan])]
    chart = Chart("title", "caption", "x", "y", "log-x", curves, view=(0.1, 100, 0, 3))
    loop = LoopDesign({"mu": 1.25}, False, ["Too slow."], ["Mind <this>."], [chart])
    missed = replace(design(load_rig("heater-pi")), path=Path("a.design.json"), loops={"<b>": loop})
    page = ReadPage(design_report(missed))
    for text in ("Loop <b>: specification MISSED", "Too slow.", "Mind <this>.", "mu 1.25"):
        assert text in page.text
    layout = page.figures[0]["layout"]
    assert (layout["xaxis"]["range"], layout["yaxis"]["range"]) == ([-1, 2], [0, 3])
    np.testing.assert_array_equal(page.traces("&lt;i&gt;")[0]["y"], [2, np.nan])
