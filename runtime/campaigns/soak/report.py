"""What a soak test injected, and what happened."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ....config.durations import describe
from ...reports.page import Page
from ...rig.rig import Rig
from ..reach import reach_table
from .case import Case
from .chart import draw_episode
from .checks.invariants import INVARIANTS
from .excursions import Excursion
from .summary import Done, SoakSummary

_MOST_VIOLATIONS = 5  # shown in full; the table of cases has them all
_MOST_EXCURSIONS = 20  # or else their table is folded
_PAST_A_LIMIT = (
    "Passing a trip limit is no violation: a trip acts on readings and through the actuators, "
    "and both fail here. It shows what your independent protection has to catch. An "
    "excursion is avoidable if a trip at the fault's first scan, with no reset, would have kept "
    "the true value within its limits."
)


def write_report(
    path: Path, rig: Rig, summary: SoakSummary, cases: Sequence[Case], done: Done
) -> None:
    """`done` holds those of the `cases` that have run. Raises InputError."""
    page, first = Page(f"Soak test of {rig.name}"), cases[0]
    length = describe(sum(case.duration for case in cases))
    way = f"over {first.over} at {first.speed:g} × real time" if first.over else "in virtual time"
    page.paragraph(f"{length} {way}, from seed {first.seed}: {summary.describe()}.")
    if summary.interrupted:
        part = f"This report covers only {describe(summary.duration)} of the {length}"
        page.paragraph(f"The soak test was interrupted. {part}.", "warning")
    if summary.violations:
        failed = sum(bool(result["violations"]) for _, result in done)
        ending = "A run ends at its first violation"
        page.paragraph(f"{failed} of {len(done)} cases failed. {ending}.", "failure")
    else:
        page.paragraph("No invariant was violated" + " so far" * summary.interrupted + ".")
    episodes = [found["episode"] for _, result in done for found in result["violations"]]
    for violation, episode in zip(summary.violations[:_MOST_VIOLATIONS], episodes, strict=False):
        page.heading(f"Violation of {violation.invariant} {violation.when}")
        page.paragraph(violation.message, "failure")
        page.paragraph("This repeats it. Add --keep FOLDER for its run files.")
        page.code(violation.command or f"soak(rig, seed={violation.seed}, ...)")
        if episode:
            draw_episode(page, rig, episode)

    page.heading("Invariants")
    broken = [violation.invariant for violation in summary.violations]
    page.table(
        ["invariant", "promise", "checks", "violations"],
        [(n, INVARIANTS[n], f"{count:,}", broken.count(n)) for n, count in summary.checks.items()],
        abnormal=[index for index, name in enumerate(summary.checks) if name in broken],
    )
    if first.bands:
        bands = ", ".join(f"{b:.3g} {rig.sensors[n].unit} in {n}" for n, b in first.bands.items())
        note = f"Recovered means a mean error within {bands}, at the end of an episode"
        excused = f"Episodes that tripped while calm, and were not judged: {summary.excused}."
        page.paragraph(f"{note} of {describe(first.episode)}. {excused}", "note")
    for warning in summary.warnings:
        page.paragraph(warning, "warning")

    page.heading("What was injected")
    page.table(["fault", "count"], summary.faults.items())
    page.table(["pattern", "count"], summary.patterns.items() or [("none", 0)])
    page.paragraph(f"The runtime also obeyed {summary.commands:,} operator commands.")
    page.heading("What happened")
    reach_table(page, rig, summary.reached)
    _list_excursions(page, rig, summary)
    page.table(["source of the trip", "count"], summary.trips.items() or [("none", 0)])
    if done and (episode := done[0][1]["episode"]):
        page.heading("The first episode", 3)
        draw_episode(page, rig, episode)
    page.table(
        ["seed", "scans", "missed", "faults", "trips", "digest", "violation"],
        [_row(*pair) for pair in done],
        abnormal=[index for index, (_, result) in enumerate(done) if result["violations"]],
        folded_under="Every case",
    )
    page.write(path)


def _list_excursions(page: Page, rig: Rig, summary: SoakSummary) -> None:
    page.heading("Excursions", 3)
    if not summary.all_excursions:
        page.paragraph("No true value passed a trip limit.")
        return
    for line in summary.excursion_lines(rig):
        page.paragraph(f"{line}.")
    worst = sorted(summary.all_excursions, key=lambda excursion: -excursion.size)
    page.table(
        [
            "sensor",
            "past its limit by",
            "seed",
            "at",
            "fault",
            "from",
            "if tripped then",
            "avoidable",
        ],
        map(_excursion_row, worst),
        abnormal=[index for index, excursion in enumerate(worst) if excursion.avoidable],
        folded_under="Every excursion" * (len(worst) > _MOST_EXCURSIONS),
    )
    page.paragraph(_PAST_A_LIMIT, "note")


def _excursion_row(excursion: Excursion) -> list[object]:
    row = [excursion.sensor, excursion.size, excursion.seed, describe(excursion.time)]
    if excursion.fault_time is None:
        return [*row, "none at work", "", "", "no"]
    fault = f"{excursion.fault} {excursion.signal}".rstrip()
    verdict = "yes" if excursion.avoidable else "no"
    return [*row, fault, describe(excursion.fault_time), excursion.size_if_tripped, verdict]


def _row(case: Case, result: Mapping[str, Any]) -> list[object]:
    counts = [sum(result[key].values()) for key in ("faults", "trips")]
    violations = "; ".join(found["message"] for found in result["violations"])
    return [case.seed, result["scans"], result["missed"], *counts, result["digest"], violations]
