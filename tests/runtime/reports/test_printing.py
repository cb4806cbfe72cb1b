"""The report on paper, in a real browser."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from reactorloop.runtime import report
from support import simulated

OFF_THE_NETWORK = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
A4_WIDTH, LETTER_HEIGHT = 703, 950  # pixels within the margins
PIECES = """() => [...document.querySelectorAll(".printed")].map((piece) => ({
  size: [piece.layout.width, piece.layout.height],
  range: piece.layout.xaxis.range,
  titles: [...piece.querySelectorAll(".annotation-text")].map((title) => title.textContent),
  readings: piece.data.filter((trace) => trace.name === "measured").length,
}))"""


def test_each_panel_is_printed_whole_with_the_steps_and_the_zoom():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    rig = {f"sensors.T{n}.signal": "y" for n in range(7)} | {"procedure": [{"lasts": 20}]}
    written, errors = report(simulated("heater-pi", rig).summary.run), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=OFF_THE_NETWORK)
        page = browser.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(written.resolve().as_uri())
        page.evaluate('Plotly.relayout(document.querySelector(".figure"), "xaxis.range", [5, 9])')
        page.evaluate('dispatchEvent(new Event("beforeprint"))')
        pieces = [piece for piece in page.evaluate(PIECES) if piece["range"] == [5, 9]]
        page.evaluate('dispatchEvent(new Event("afterprint"))')
        assert not page.evaluate(PIECES) and not errors
        browser.close()
    assert len(pieces) > 1 and sum(piece["readings"] for piece in pieces) == 8
    for piece in pieces:
        width, height = piece["size"]
        assert width <= A4_WIDTH and height <= LETTER_HEIGHT and "Steps" in piece["titles"][0]
    titles = [title.split()[0] for piece in pieces for title in piece["titles"][1:]]
    assert titles == ["T", *(f"T{n}" for n in range(7)), "heater", "Modes"]
