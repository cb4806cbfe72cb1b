"""The cases of a soak test, added up."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....config.durations import describe
from ...reports.page import rounded
from ...rig.rig import Rig
from ..sweeps.cases import command_for
from .case import Case
from .checks.invariants import invariants_of
from .excursions import Excursion
from .planning.traits import with_excursions

Done = Sequence[tuple[Case, Mapping[str, Any]]]  # cases, each with its result
_TWINS = {
    "sound": "the sound twin of ",
    "blips": "the twin with blips of ",
    "kills": "the twin with kills of ",
    "": "",
}


@dataclass(frozen=True)
class SoakViolation:
    seed: int  # of its case
    invariant: str
    time: float  # seconds into the case
    message: str
    command: str | None  # repeats it; None if the rig holds what only Python can give
    twin: str = ""  # "sound", "blips" or "kills", if it was in one of the case's twin runs

    @property
    def when(self) -> str:
        return f"at {describe(self.time)} of {_TWINS[self.twin]}seed {self.seed}"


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
    patterns: dict[str, int] = field(default_factory=dict)  # flicker and the like, by name
    # By sensor: how far its true value passed a trip limit, or 0.
    excursions: dict[str, float] = field(default_factory=dict)
    avoidable_excursions: dict[str, float] = field(default_factory=dict)
    all_excursions: list[Excursion] = field(default_factory=list)
    duration: float = 0.0  # seconds that were soaked
    interrupted: bool = False

    def describe(self) -> str:
        faults, trips = sum(self.faults.values()), sum(self.trips.values())
        return (
            f"{self.scans:,} scans and {self.missed:,} missed, {faults:,} faults, {trips:,} trips; "
            f"in auto for {self.share_in_auto:.1%} of the scans, "
            f"and tripped for {self.share_tripped:.1%}"
        )

    def excursion_lines(self, rig: Rig) -> Iterator[str]:
        for name, size in self.excursions.items():
            if size:
                own = [e for e in self.all_excursions if e.sensor == name]
                unit, count = f" {rig.sensors[name].unit}".rstrip(), sum(e.avoidable for e in own)
                line = f"{name} passed a trip limit by up to {rounded(size)}{unit}; a trip at the"
                line += f" fault's first scan would have avoided {count} of {len(own)} excursions"
                worst = rounded(self.avoidable_excursions[name])
                yield line + f", of up to {worst}{unit}" * bool(count)


def summed(rig: Rig, done: Done, words: Sequence[str]) -> SoakSummary:
    """`words` are the options that the command for any one case needs."""
    results = [result for _, result in done]

    def total(key: str) -> int:
        return sum(result[key] for result in results)

    def counts(key: str) -> dict[str, int]:
        return dict(sorted(sum((Counter(result[key]) for result in results), Counter()).items()))

    def worst(excursions: Sequence[Excursion]) -> dict[str, float]:
        return {
            n: max((e.size for e in excursions if e.sensor == n), default=0.0)
            for n in with_excursions(rig)
        }

    violations = []
    for case, result in done:
        options = [*words, "--seed", case.seed, "--duration", f"{case.duration:.15g}"]
        for found in result["violations"]:
            facts = found["invariant"], found["time"], found["message"]
            command = command_for(rig, "soak", {}, *options)
            violations.append(SoakViolation(case.seed, *facts, command, found["twin"]))
    reached = {n: [x for r in results for x in r["reached"].get(n, ())] for n in rig.sensors}
    excursions = [Excursion(**found) for result in results for found in result["excursions"]]
    scans, checks = total("scans"), counts("checks")
    return SoakSummary(
        scans=scans,
        missed=total("missed"),
        faults=counts("faults"),
        commands=total("commands"),
        trips=counts("trips"),
        share_in_auto=total("in_auto") / max(scans, 1),
        share_tripped=total("tripped") / max(scans, 1),
        checks={name: checks.get(name, 0) for name in invariants_of(rig)},
        excused=checks.get("excused", 0),
        digests=[result["digest"] for result in results],
        reached={name: [min(found), max(found)] for name, found in reached.items() if found},
        violations=violations,
        warnings=list(dict.fromkeys(text for result in results for text in result["warnings"])),
        patterns=counts("patterns"),
        excursions=worst(excursions),
        avoidable_excursions=worst([excursion for excursion in excursions if excursion.avoidable]),
        all_excursions=excursions,
        duration=total("seconds"),
    )
