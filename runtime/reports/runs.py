"""The report of one batch, or of several overlaid."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...config.durations import describe
from ...config.errors import InputError
from ..records.batch import batches_of
from ..records.run_file import RunFile
from .digest import Digest
from .logbook import SECTIONS
from .page import Page, beside, check_replaceable, rounded
from .record import add_facts, add_logs, elapsed, time_of_day
from .trends import ABNORMAL_EVENTS, Trends

# Plotly takes 5 MB and a point 22 bytes, so these keep a report under 10 MB.
_MOST_POINTS = 150_000
_MOST_POINTS_OF_A_SIGNAL = 10_000
_MOST_EVENTS = 500
_MOST_RIG_KEYS = 400
_SHOWN_ELSEWHERE = ("rig", "design", "period", "scans", "missed", "scan", "progress", "step")

PathLike = str | os.PathLike[str]


def report(runs: PathLike | Sequence[PathLike], out: PathLike | None = None) -> Path:
    """Write one offline HTML file about run files, live or ended, and return its path.

    A resumed run is shown as one batch with the runs before it. By default the page goes
    beside the first run. Raises InputError.
    """
    paths = [Path(run) for run in ([runs] if isinstance(runs, str | os.PathLike) else runs)]
    if not paths:
        raise InputError("there is no run to report", "Give at least one run file.")
    with ExitStack() as stack:
        files = [stack.enter_context(RunFile(path)) for path in paths]
        path = Path(out) if out else beside(paths[0], ".overlay.html" if paths[1:] else ".html")
        check_replaceable(path)
        batches = batches_of(files, stack)
        files = [batch.last for batch in batches]
        for batch in batches:
            batch.verify()
        signals = sum(column.exported for file in files for column in file.columns.values())
        points = max(min(_MOST_POINTS // signals, _MOST_POINTS_OF_A_SIGNAL), 50)
        digests = [
            Digest(batch, label, points, max(_MOST_EVENTS // len(files), 5))
            for batch, label in zip(batches, _labels(files), strict=True)
        ]
    overlaid, trends = len(digests) > 1, Trends(digests)
    page = Page("Batch record: " * (not overlaid) + " · ".join(run.label for run in digests))
    if overlaid:
        for digest in digests:
            _outcome(page, digest, f"{digest.label}: ")
    else:
        add_facts(page, digests[0])
        _outcome(page, digests[0], "")
        add_logs(page, digests[0])
    _errors(page, digests)
    if any(digest.scans for digest in digests):
        page.heading("Trends")
        trends.draw(page)
        page.paragraph(_how_to_read(digests), "note")
    for digest in digests * overlaid:
        page.heading(f"The record of {digest.label}")
        add_facts(page, digest)
        add_logs(page, digest, 3)
    _events(page, digests)
    _timing(page, digests)
    if any(digest.scans for digest in digests):
        trends.draw_states(page)
    _provenance(page, digests)
    return page.write(path)


def _labels(files: list[RunFile]) -> list[str]:
    """Return the shortest names that tell the runs apart."""
    for labels in ([file.name for file in files], [file.path.stem for file in files]):
        if len(set(labels)) == len(files):
            return labels
    return [f"{file.path.stem} ({number})" for number, file in enumerate(files, start=1)]


def _outcome(page: Page, run: Digest, prefix: str) -> None:
    trips = run.event_counts["trip"]
    length = f"{run.scans:,} scans in {describe(run.end)}" if run.scans else "No scans"
    missed = f"{run.counts['scan.missed']:,} missed"
    page.paragraph(f"{prefix}{length}, {missed}, {trips or 'no'} trip{'s' * (trips != 1)}.")
    if "ended" not in run.about:
        problem = "The record has no end: the run was still going, or it was killed."
        page.paragraph(prefix + problem, "warning")
    if earlier := run.batch.missing:
        problem = (
            f"The batch began in {earlier}, which was not found, and so is not in this record."
        )
        page.paragraph(f"{prefix}{problem} Put that file beside this run's.", "warning")
    if run.about.get("scan", {}).get("shadow"):
        page.paragraph(f"{prefix}This was a shadow run: nothing was written to the plant.")
    for kind in ABNORMAL_EVENTS:
        if first := next((event for event in run.events if event.kind == kind), None):
            what = f"First {kind}" if run.event_counts[kind] > 1 else kind.capitalize()
            cause = f"{first.source}: {first.message:.400}"
            when = f"{elapsed(first.time)} (clock time {time_of_day(run, first.time)})"
            page.paragraph(f"{prefix}{what} at {when}. {cause}", "failure")


def _table(
    page: Page, runs: list[Digest], header: list[str], rows: list[list[Any]], **options: Any
) -> None:
    """Add a table whose rows start with their run's label, which a single run does without."""
    first = 0 if len(runs) > 1 else 1
    page.table(["run", *header][first:], (row[first:] for row in rows), **options)


def _errors(page: Page, runs: list[Digest]) -> None:
    rows = []
    for run in runs:
        for name, figures in run.figures.items():
            sensor = run.settings.sensors[name]
            sizes = [
                f"{rounded(figures[key])} {sensor.unit}" for key in ("max_error", "rms", "iae")
            ]
            basis = "true value" if f"true.{sensor.signal}" in run.units else "good readings"
            bad = f"{run.counts[f'{name}.quality']:,}"
            rows.append([run.label, name, *sizes[:2], f"{sizes[2]} × s", basis, bad])
    if rows:
        page.heading("Error against the setpoint")
        header = ["sensor", "largest", "RMS", "integral (IAE)", "taken of", "bad readings"]
        _table(page, runs, header, sorted(rows, key=lambda row: row[1]))


def _how_to_read(runs: list[Digest]) -> str:
    text = (
        "Drag to zoom, and double-click to go back. A bad reading or a missed scan is a gap. "
        "The true value and the demand are drawn where they differ from the reading and the output."
    )
    if (group := max(run.group for run in runs)) > 1:
        text += (
            f" Of every {group:,} scans the first, lowest, highest and last value is drawn, so no "
            "spike is lost; `reactorloop export` gives every scan."
        )
    return text


def _events(page: Page, runs: list[Digest]) -> None:
    page.heading("Other events")
    for run in runs:
        if (total := run.event_counts.total()) > len(run.events):
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in run.event_counts.items())
            page.paragraph(
                f"{run.label} has {total:,} events ({kinds}). Not all are shown here; "
                "`reactorloop export --events` gives them all.",
                "warning",
            )
    events = [(e, run) for run in runs for e in run.events if e.kind not in SECTIONS]
    events.sort(key=lambda pair: pair[0].time)
    if not events:
        page.paragraph("None.", "note")
        return
    _table(
        page,
        runs,
        ["time", "elapsed", "kind", "source", "message"],
        [
            [run.label, time_of_day(run, e.time), elapsed(e.time), e.kind, e.source, e.message]
            for e, run in events
        ],
        folded_under=f"{len(events)} events" if len(events) > 60 else "",
    )


def _timing(page: Page, runs: list[Digest]) -> None:
    page.heading("Timing")
    rows = []
    for run in runs:
        counted = ("scan.missed", "scan.read_failure", "scan.write_failure")
        late = ["–"] * 3
        if run.scans and run.series["lateness"].finite.any():
            late = [f"{round(1e3 * run.lateness_within(s), 2):g} ms" for s in (0.5, 0.99, 1.0)]
        counts = [f"{count:,}" for count in (run.scans, *(run.counts[name] for name in counted))]
        rows.append([run.label, describe(run.period), *counts, *late])
    header = ["period", "scans", "missed", "failed reads", "failed writes"]
    _table(page, runs, [*header, "median lateness", "99 % within", "latest"], rows)


def _provenance(page: Page, runs: list[Digest]) -> None:
    page.heading("What was run")
    for run in runs:
        if len(runs) > 1:
            page.heading(run.label, 3)
        facts = {"file": str(run.path)}
        for name, fact in run.about.items():
            if name.partition(".")[0] not in _SHOWN_ELSEWHERE and fact not in (None, {}):
                parts = fact.items() if isinstance(fact, dict) else [("", fact)]
                facts[name] = ", ".join(f"{part} {value}".strip() for part, value in parts)
        page.table([], facts.items())
        if any(part.run.settings != run.settings for part in run.batch.parts):
            page.paragraph("The rig was changed before the batch was resumed.", "warning")
        for part, title in (("rig", "The rig, as resolved"), ("design", "The design")):
            if keys := list(_flattened(run.about.get(part) or {})):
                most = max(_MOST_RIG_KEYS * 4 // max(len(runs), 4), 1)
                more = [("…", f"and {len(keys) - most} more keys")] if keys[most:] else []
                page.table([], keys[:most] + more, folded_under=title)


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, json.dumps(value, ensure_ascii=False)
