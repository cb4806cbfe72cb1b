"""The page about a sweep: the envelope of responses, the spread of figures, the worst cases."""

import os
import re
from pathlib import Path

import numpy as np

from ....config.durations import describe
from ...reports.page import AMBER, INK, RED, Page, colour
from ...reports.panels import Panel, draw_stack, key
from ...reports.thinning import Series
from ...rig.rig import Rig
from ..reach import reach_table
from .cases import parameter_ranges
from .sweeping import Sweep, SweepCase
from .trial import slice_times

_MOST_ABNORMAL = 10  # with their commands; the table of all cases has the rest
_BAND = "rgba(31, 102, 168, 0.2)"
_STYLES = {
    "nominal": {"color": colour(0), "width": 1.8},
    "worst case": {"color": AMBER, "width": 1.2},
    "setpoint": {"color": INK, "width": 1, "dash": "dash"},
    "trip limit": {"color": RED, "width": 1, "dash": "dot"},
}
_FIGURES = {"iae": "IAE", "rms": "RMS error", "max_error": "largest error"}


def sweep_report(sweep: Sweep, out: str | os.PathLike[str] | None = None) -> Path:
    """Write one offline HTML file, by default `runs/NAME-sweep.html`. Raises InputError."""
    page = Page(f"Sweep of {sweep.rig.name}")
    page.paragraph(
        f"The nominal plant and {len(sweep.cases) - 1} others ({sweep.method}), "
        f"{describe(sweep.duration)} each, with seed {sweep.seed}."
    )
    page.paragraph(verdict(sweep), "failure" if sweep.abnormal else "")
    model = sweep.rig.model
    varied = {
        name: f"{name} ({unit})" if (unit := model.parameters[name].unit) else name
        for name in sweep.cases[0].parameters
    }
    page.table(
        ["uncertain parameter", "nominal", "from", "to"],
        [[varied[n], model.values[n], *ends] for n, ends in parameter_ranges(sweep.rig).items()],
    )
    page.heading("Envelope")
    _draw_envelope(page, sweep)
    page.heading("Spread")
    nominal = sweep.cases[0].figures
    page.table(
        ["figure", "nominal", "lowest", "median", "highest"],
        [
            [title(sweep, n), nominal.get(n, ""), *found.values()]
            for n, found in sweep.spread.items()
        ],
    )
    reach_table(page, sweep.rig, sweep.reached)
    page.paragraph("Of the true values, over the cases that ran to the end.", "note")
    page.heading("Worst cases")
    for case, reason in worst_cases(sweep, _MOST_ABNORMAL):
        page.heading(f"Case {case.number}: {reason}", 3)
        page.table(
            ["", *varied.values()],
            [["this case", *case.parameters.values()], ["nominal", *map(model.values.get, varied)]],
        )
        page.code(case.command or f"overrides = {case.overrides}")
    page.heading("All cases")
    names = list(sweep.spread)
    page.table(
        ["case", *varied.values(), *(title(sweep, name) for name in names), "outcome"],
        [
            [c.number, *c.parameters.values(), *(c.figures.get(n, "") for n in names), c.outcome]
            for c in sweep.cases
        ],
        abnormal=[case.number for case in sweep.abnormal],
        folded_under=f"{len(sweep.cases)} cases",
    )
    return page.write(Path(out or default_path(sweep.rig)))


def default_path(rig: Rig) -> Path:
    return Path("runs", re.sub(r"[^\w.-]", "_", rig.name) + "-sweep.html")


def verdict(sweep: Sweep) -> str:
    failed, total = sum(bool(case.failure) for case in sweep.cases), len(sweep.cases)
    if not sweep.abnormal:
        return f"All {total} cases ran to the end without a trip."
    return f"Of {total} cases, {len(sweep.abnormal) - failed} tripped and {failed} ended early."


def worst_cases(sweep: Sweep, most_abnormal: int) -> list[tuple[SweepCase, str]]:
    """Return the cases to look at, the worst first, each with the reason."""
    reasons = {case.number: [case.outcome] for case in sweep.abnormal[:most_abnormal]}
    spread = sweep.spread
    worst_in: dict[tuple[int, str], list[str]] = {}
    for name, case in sweep.worst.items():
        if spread[name]["min"] < spread[name]["max"]:
            sensor, _, figure = name.partition(".")
            worst_in.setdefault((case.number, sensor), []).append(_FIGURES[figure])
    for (number, sensor), figures in worst_in.items():
        reasons.setdefault(number, []).append(f"worst for {sensor} ({', '.join(figures)})")
    return [(sweep.cases[number], "; ".join(found)) for number, found in reasons.items()]


def title(sweep: Sweep, figure: str) -> str:
    sensor, _, kind = figure.partition(".")
    if sensor not in sweep.rig.sensors or kind not in _FIGURES:
        return f"{kind} at the end"
    unit = f"{sweep.rig.sensors[sensor].unit}{' s' * (kind == 'iae')}".strip()
    return f"{sensor}: {_FIGURES[kind]}" + (f" ({unit})" if unit else "")


def _draw_envelope(page: Page, sweep: Sweep) -> None:
    rig, times = sweep.rig, slice_times(sweep.rig, sweep.duration)
    outlines = np.array([case.outline for case in sweep.cases])
    lowest, highest = np.fmin.reduce(outlines[:, 0]), np.fmax.reduce(outlines[:, 1])
    # A case that diverges must not flatten the rest.
    finished = outlines[[not case.failure for case in sweep.cases]]
    shown = {"nominal": sweep.cases[0]}
    if worst := worst_cases(sweep, 1):
        shown["worst case"] = worst[0][0]
    sensors = len(rig.sensors)
    columns = [*range(sensors), *range(2 * sensors, outlines.shape[-1])]
    units = {n: s.unit for n, s in rig.sensors.items()} | {
        n: a.unit for n, a in rig.actuators.items()
    }
    panels: list[Panel] = []
    drawn = set()

    def line(name: str, values: np.ndarray) -> None:
        if np.isfinite(values).any():
            drawn.add(name)
            panels[-1].line(
                Series(times, values.astype(float)), name, _STYLES[name], legendgroup=name
            )

    for column, (name, unit) in zip(columns, units.items(), strict=True):
        panels.append(panel := Panel(name, unit, 220 if name in rig.profiles else 150))
        edge = {"color": _BAND, "width": 1}
        for values, fill in ((lowest, "none"), (highest, "tonexty")):
            reached = np.isfinite(values[:, column])
            band = Series(times[reached], values[reached, column].astype(float))
            panel.line(band, "all cases", edge, fill=fill, fillcolor=_BAND, legendgroup="all cases")
        for role, case in reversed(shown.items()):
            line(role, case.outline[:, :, column].mean(axis=0))
        seen = finished[..., column].ravel()
        if sensor := rig.sensors.get(name):
            setpoint = outlines[0, :, :, column + sensors].mean(axis=0)
            line("setpoint", setpoint)
            seen = np.append(seen, setpoint)
            for limit in (sensor.trip_below, sensor.trip_above):
                if any(case.trips and case.trips[0].source == name for case in sweep.cases):
                    line("trip limit", np.full(len(times), limit))
        if finished.size and np.isfinite(seen).any():
            panel.view(float(np.nanmin(seen)), float(np.nanmax(seen)))
    keys = [key("all cases", "all cases", line={"color": _BAND, "width": 10})]
    for role, style in _STYLES.items():
        number = f" ({shown[role].number})" if role == "worst case" and role in shown else ""
        keys += [key(role + number, role, line=style)] * (role in drawn)
    draw_stack(page, panels, keys, sweep.duration)
    note = "The band holds every scan of every case. Sensors show true values."
    if len(times) > 1 and (step := times[1] - times[0]) > 1.5 * rig.period:
        note += (
            f" A line runs midway between its lowest and highest value in each {describe(step)}."
        )
    page.paragraph(note, "note")
