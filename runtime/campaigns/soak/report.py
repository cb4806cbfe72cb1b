"""What a soak test injected, and what happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....config.durations import describe
from ...reports.page import Page
from ...rig.rig import Rig
from ..reach import reach_table
from .case import Case
from .chart import draw_episode
from .checker import INVARIANTS

_MOST_VIOLATIONS = 5  # shown in full; the table of cases has them all
_PAST_A_LIMIT = (
    "Passing a trip limit is no violation: a trip acts on readings and through the actuators, "
    "and both fail here. It shows what your independent protection has to catch."
)


@dataclass(frozen=True)
class SoakViolation:
    seed: int  # of its case
    invariant: str
    time: float  # seconds into the case
    message: str
    command: str | None  # repeats it; None if the rig holds what only Python can give


@dataclass(frozen=True)
class SoakSummary:
    scans: int
    missed: int
    faults: dict[str, int]  # by kind
    commands: int  # that were obeyed
    trips: dict[str, int]  # by source
    share_in_auto: float  # of the scans: every loop was in auto
    share_tripped: float
    checks: dict[str, int]  # by invariant: how often it could have failed
    excused: int  # episodes that tripped while calm, so that their recovery was not judged
    digests: list[str]  # of each case's recorded outputs
    reached: dict[str, list[float]]  # by sensor: the lowest and the highest true value
    violations: list[SoakViolation]
    warnings: list[str] = field(default_factory=list)  # what the soak has not shown
    report: Path | None = None

    def describe(self) -> str:
        faults, trips = sum(self.faults.values()), sum(self.trips.values())
        return (
            f"{self.scans:,} scans and {self.missed:,} missed, {faults:,} faults, {trips:,} trips; "
            f"in auto for {self.share_in_auto:.1%} of the scans, "
            f"and tripped for {self.share_tripped:.1%}"
        )


def write_report(
    path: Path,
    rig: Rig,
    summary: SoakSummary,
    cases: Sequence[Case],
    results: Sequence[Mapping[str, Any]],
) -> None:
    """Raises InputError."""
    page, first = Page(f"Soak test of {rig.name}"), cases[0]
    length = describe(sum(case.duration for case in cases))
    way = f"over {first.over} at {first.speed:g} × real time" if first.over else "in virtual time"
    page.paragraph(f"{length} {way}, from seed {first.seed}: {summary.describe()}.")
    if summary.violations:
        failures = f"{len(summary.violations)} of {len(cases)} cases failed"
        page.paragraph(f"{failures}. A case ends at its first violation.", "failure")
    else:
        page.paragraph("No invariant was violated.")
    failed = [result for result in results if result["violation"]]
    for violation, result in list(zip(summary.violations, failed, strict=True))[:_MOST_VIOLATIONS]:
        when = f"at {describe(violation.time)} of seed {violation.seed}"
        page.heading(f"Violation of {violation.invariant} {when}")
        page.paragraph(violation.message, "failure")
        page.paragraph("This repeats it. Add --keep FOLDER for its run files.")
        page.code(violation.command or f"soak(rig, seed={violation.seed}, ...)")
        if result["episode"] and result["episode"]["violated"]:
            draw_episode(page, rig, result["episode"])

    page.heading("Invariants")
    broken = [violation.invariant for violation in summary.violations]
    page.table(
        ["invariant", "promise", "checks", "violations"],
        [(n, text, f"{summary.checks[n]:,}", broken.count(n)) for n, text in INVARIANTS.items()],
        abnormal=[index for index, name in enumerate(INVARIANTS) if name in broken],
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
    page.paragraph(f"The runtime also obeyed {summary.commands:,} operator commands.")
    page.heading("What happened")
    reach_table(page, rig, summary.reached)
    page.paragraph(_PAST_A_LIMIT, "note")
    page.table(["source of the trip", "count"], summary.trips.items() or [("none", 0)])
    if (episode := results[0]["episode"]) and not episode["violated"]:
        page.heading("The first episode", 3)
        draw_episode(page, rig, episode)
    page.table(
        ["seed", "scans", "missed", "faults", "trips", "digest", "violation"],
        map(_row, cases, results),
        abnormal=[index for index, result in enumerate(results) if result["violation"]],
        folded_under="Every case",
    )
    page.write(path)


def _row(case: Case, result: Mapping[str, Any]) -> list[object]:
    counts = [sum(result[key].values()) for key in ("faults", "trips")]
    violation = result["violation"][2] if result["violation"] else ""
    return [case.seed, result["scans"], result["missed"], *counts, result["digest"], violation]
