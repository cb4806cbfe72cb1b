"""Compare each paper's controller with its baselines, nominally and at the worst corner.

Rewrites the tables in docs/methods/controllers.md, and the plots beside it.
"""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from quality_cases import CASES, Case
from quality_plots import draw
from quality_trials import Result, assess

PAGE = Path(__file__).resolve().parent.parent / "docs" / "methods" / "controllers.md"


def table(case: Case, results: Sequence[Result]) -> str:
    """Return a Markdown table with a column for each contender."""

    def figures(result: Result) -> str:
        values = [trial.figure for trial in result.corners]
        return f"{min(values):{case.figure_format}} to {max(values):{case.figure_format}}"

    def corner(result: Result) -> str:
        shifts = result.worst.shifts.items()
        text = ", ".join(f"{name}{'+' if shift > 0 else '−'}" for name, shift in shifts)
        return text + (" (trips)" if result.worst.tripped else "")

    def trips(result: Result) -> str:
        trials = [result.nominal, *result.corners, *result.others.values()]
        return f"{sum(trial.tripped for trial in trials)} of {len(trials)}"

    rows = {
        "": [r.contender.label for r in results],
        "---": ["---"] * len(results),
        f"mean error, {case.unit}": _least_in_bold([r.nominal.error for r in results]),
        **{
            f"… with {label}": _least_in_bold([r.others[label].error for r in results])
            for label in case.others
        },
        "… at the worst corner": _least_in_bold([r.worst.error for r in results]),
        "that corner": [corner(r) for r in results],
        case.figure: [f"{r.nominal.figure:{case.figure_format}}" for r in results],
        "… in the paper": [r.contender.paper for r in results],
        "… over all corners": [figures(r) for r in results],
        **{
            f"travel of `{name}`, ranges/min": _least_in_bold(
                [r.nominal.travel[name] for r in results]
            )
            for name in results[0].nominal.travel
        },
        "runs that trip": [trips(r) for r in results],
    }
    return "".join(f"| {' | '.join([name, *row])} |\n" for name, row in rows.items() if any(row))


def _least_in_bold(values: Sequence[float]) -> list[str]:
    shown = [f"{value:,.0f}" if value >= 100 else f"{value:#.3g}" for value in values]
    least = shown[values.index(min(values))]
    return [f"**{text}**" if text == least else text for text in shown]


def rewrite(name: str, text: str) -> None:
    between = rf"(<!-- make quality: {name} -->).*?(<!-- end -->)"
    page = PAGE.read_text(encoding="utf-8")
    page, found = re.subn(between, lambda m: f"{m[1]}\n\n{text}\n{m[2]}", page, flags=re.DOTALL)
    if found != 1:
        raise SystemExit(f"{PAGE} needs one `<!-- make quality: {name} -->` and its `<!-- end -->`")
    PAGE.write_text(page, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[case.name for case in CASES], help="one comparison")
    only = parser.parse_args().only
    for case in CASES:
        if only in (None, case.name):
            results = [assess(case, contender) for contender in case.contenders]
            text = table(case, results)
            print(text, flush=True)
            rewrite(case.name, text)
            draw(case, results, PAGE.with_name(f"quality-{case.name}.png"))
