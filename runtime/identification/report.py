"""The page about a fitted model: the fit, its residuals and its tolerances."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...controllers.design.fitting.fit import Fit
from ..reports.page import GREY, INK, Page, Plot, colour, rounded
from ..reports.panels import Panel, draw_stack, key
from ..reports.thinning import Reals, Series, group_size, thinned
from .recorded_test import RecordedTest

_MOST_POINTS = 20_000


def fit_report(test: RecordedTest, fit: Fit, warnings: Sequence[str], path: Path) -> Path:
    read = test.output
    page = Page(f"Fit of {read.name} to {', '.join(fit.inputs)}")
    page.paragraph(f"{len(fit.times):,} readings from {test.path}", "note")
    page.paragraph(f"{read.name} = offset + {' + '.join(_terms(fit))}")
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
    drives = [Panel.of(moved.name, moved.unit, height=100) for moved in test.inputs]
    for drive, moved in zip(drives, test.inputs, strict=True):
        known = np.isfinite(moved.values)
        held = _drawn(test.times[known], moved.values[known])
        drive.line(held, moved.name, measured | {"shape": "hv"})
    keys = [key("measured", "measured", line=measured), key("model", "model", line=model)]
    draw_stack(page, [output, residuals, *drives], keys, float(test.times[-1]))
    return page.write(path)


def parameter_rows(test: RecordedTest, fit: Fit) -> list[tuple[str, str, str, str]]:
    """Return the name, value, tolerance and unit of each figure, as text."""
    unit, rows = test.output.unit, [("model", fit.model, "", "")]
    for moved, effect in zip(test.inputs, fit.inputs.values(), strict=True):
        per = f"{unit or test.output.name}{'' if fit.balance is None else '/s'}"
        for name, width in effect.tolerances.items():
            if (value := getattr(effect, name)) or not name.startswith("time_constant"):
                rows.append(
                    (
                        f"{moved.name} {name}" if test.inputs[1:] else name,
                        rounded(value),
                        f"± {rounded(float(f'{width:.2g}'))}",
                        f"{per} per {moved.unit or moved.name}" if name == "gain" else "s",
                    )
                )
    if fit.balance is not None:
        rows.append(("balance", rounded(fit.balance), "", test.input.unit))
    return [*rows, ("offset", rounded(fit.offset), "", unit), ("rms", rounded(fit.rms), "", unit)]


def _terms(fit: Fit) -> list[str]:
    terms = []
    for name, effect in fit.inputs.items():
        lags = [key for key in ("time_constant", "time_constant_2") if getattr(effect, key)]
        factors = ["s"] * (fit.balance is not None) + [f"({lag} s + 1)" for lag in lags]
        moved = name if fit.balance is None else f"({name} − balance)"
        terms.append(f"gain × exp(−delay s) / {' / '.join(factors)} × {moved}")
    return terms


def _drawn(times: Reals, values: Reals) -> Series:
    return thinned(times, values, group_size(len(times), _MOST_POINTS))
