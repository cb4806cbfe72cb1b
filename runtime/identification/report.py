"""The page about a fitted model: the fit, its residuals and its tolerances."""

from collections.abc import Sequence
from pathlib import Path

from ...controllers.design.fitting.fit import Fit
from ..reports.page import GREY, INK, Page, Plot, colour, rounded
from ..reports.panels import Panel, draw_stack, key
from ..reports.thinning import Reals, Series, group_size, thinned
from .recorded_test import RecordedTest

_MOST_POINTS = 20_000


def fit_report(test: RecordedTest, fit: Fit, warnings: Sequence[str], path: Path) -> Path:
    moved, read = test.input, test.output
    page = Page(f"Fit of {read.name} to {moved.name}")
    page.paragraph(f"{len(fit.times):,} readings from {test.path}", "note")
    page.paragraph(
        f"{read.name} = offset + gain × exp(−delay s) / (time_constant s + 1) × {moved.name}"
    )
    for warning in warnings:
        page.paragraph(warning, "warning")
    page.table(["", "value", "95 % interval", "unit"], parameter_rows(test, fit))
    page.paragraph(
        "The intervals allow for residuals that are correlated in time. They describe this test, "
        "and not another day or another operating point.",
        "note",
    )
    measured: Plot = {"color": colour(0), "width": 1.6}
    model: Plot = {"color": INK, "width": 1.4, "dash": "6px,4px"}
    output = Panel.of(read.name, read.unit, height=300)
    output.line(_drawn(fit.times, fit.measured), "measured", measured, legendgroup="measured")
    output.line(_drawn(fit.times, fit.fitted), "model", model, legendgroup="model")
    residuals = Panel.of("Residual", read.unit, height=150)
    residuals.remark = "measured less model; a slow swing is what the model does not explain"
    residuals.axis = {"zeroline": True, "zerolinecolor": GREY}
    residuals.line(
        _drawn(fit.times, fit.measured - fit.fitted), "residual", measured | {"width": 1}
    )
    drive = Panel.of(moved.name, moved.unit, height=100)
    drive.line(_drawn(test.times, moved.values), moved.name, measured | {"shape": "hv"})
    keys = [key("measured", "measured", line=measured), key("model", "model", line=model)]
    draw_stack(page, [output, residuals, drive], keys, float(test.times[-1]))
    return page.write(path)


def parameter_rows(test: RecordedTest, fit: Fit) -> list[tuple[str, str, str, str]]:
    """Return the name, value, tolerance and unit of each figure, as text."""
    unit = test.output.unit
    per = f"{unit or test.output.name} per {test.input.unit or test.input.name}"
    units = {"gain": per, "time_constant": "s", "delay": "s", "offset": unit, "rms": unit}
    widths = {name: f"± {rounded(float(f'{w:.2g}'))}" for name, w in fit.tolerances.items()}
    return [
        (name, rounded(getattr(fit, name)), widths.get(name, ""), units[name]) for name in units
    ]


def _drawn(times: Reals, values: Reals) -> Series:
    return thinned(times, values, group_size(len(times), _MOST_POINTS))
