"""Draws one case: the nominal run, each contender's worst corner, and the actuator."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from quality_cases import Case
from quality_trials import Result

# Told apart with any colour vision.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9")


def draw(case: Case, results: list[Result], path: Path) -> None:
    figure = Figure(figsize=(11, 3), dpi=100, layout="constrained")
    nominal, worst, actuator = figure.subplots(1, 3)
    # The busiest actuator goes to the back, where it hides no other.
    by_travel = sorted(results, key=lambda result: -result.nominal.travel[case.actuator])
    for result, colour in zip(results, _COLOURS, strict=False):
        layer = 2 + [other is result for other in by_travel].index(True)
        style = {"color": colour, "linewidth": 1.2, "zorder": layer}
        for axes, trial in ((nominal, result.nominal), (worst, result.worst)):
            shown = trial.value - trial.setpoint if case.plot_error else trial.value
            axes.plot(trial.minutes, shown, label=result.contender.label.strip("`"), **style)
        actuator.plot(result.nominal.minutes, result.nominal.output, **style)
    if not case.plot_error:
        trial = results[0].nominal
        for axes in (nominal, worst):
            axes.plot(trial.minutes, trial.setpoint, "k--", linewidth=0.8, label="setpoint")
        worst.sharey(nominal)
        nominal.autoscale()

    units = results[0].units
    what = f"{case.sensor} ({units[case.sensor]})"
    if case.plot_error:
        what = f"{case.sensor} − setpoint ({case.unit})"
    nominal.set(title="nominal", ylabel=what)
    worst.set(title="each at its worst corner", ylabel=what)
    actuator.set(title="nominal", ylabel=f"{case.actuator} ({units[case.actuator]})")
    if case.close_up:
        actuator.set(title="nominal, close up", xlim=case.close_up)
    for axes in (nominal, worst, actuator):
        axes.set_xlabel("minutes")
        axes.grid(color="0.92")
    entries = nominal.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=4, frameon=False)

    # A palette keeps the file small.
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )
