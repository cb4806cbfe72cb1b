"""What a chemist files: the rig, its times, and each step, note, command, alarm and trip."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ...config.durations import describe
from ...config.schema.wording import in_words
from .digest import Digest
from .page import Page
from .trends import ABNORMAL_EVENTS

_SIMULATED = "Its clock times count the plant's seconds from the start."


def elapsed(seconds: float) -> str:
    """Return hours, minutes and seconds, such as 1:05:00."""
    minutes, milliseconds = divmod(round(1e3 * seconds), 60_000)
    second = f"{milliseconds / 1e3:06.3f}".rstrip("0").rstrip(".")
    return f"{minutes // 60}:{minutes % 60:02}:{second}"


def time_of_day(run: Digest, seconds: float | None) -> str:
    """It has its date if the batch went past midnight."""
    if seconds is None:
        return "–"
    clock = run.batch.clock
    one_day = clock(0).date() == clock(run.end).date()
    return f"{clock(seconds):{'%H:%M:%S' if one_day else '%Y-%m-%d %H:%M:%S'}}"


def add_facts(page: Page, run: Digest) -> None:
    page.table([], _facts(run), whole=True)


def add_logs(page: Page, run: Digest, level: int = 2) -> None:
    if planned := run.settings.procedure:
        page.heading("Steps", level)
        if run.steps:
            _steps(page, run)
        if left := planned[run.steps[-1]["number"] if run.steps else 0 :]:
            page.paragraph(f"Not begun: {', '.join(step.name for step in left)}.", "warning")
    for section, title in (
        ("notes", "Notes"),
        ("commands", "Commands"),
        ("alarms", "Alarms and trips"),
    ):
        page.heading(title, level)
        _log(page, run, section)


def _facts(run: Digest) -> Iterator[tuple[str, str]]:
    batch = run.batch

    def moment(seconds: float) -> str:
        clock = batch.clock(seconds)
        offset = f"{clock:%z}"
        return f"{clock:%Y-%m-%d %H:%M:%S} (UTC{offset[:3]}:{offset[3:5]})"

    yield "Rig", batch.last.name
    yield "Run", _kind(run.about)
    yield "Start", moment(0)
    for before, after in pairwise(batch.parts):
        times = f"{time_of_day(run, before.end)} to {time_of_day(run, after.start)}"
        cause = "" if "ended" in before.run.about else ", after a crash, a kill or a power cut"
        yield "Interrupted", f"{times}: no record for {describe(after.start - before.end)}{cause}"
    ending = run.logbook.ending
    end = ending.time if ending else run.end
    yield "End" if ending else "Last scan", moment(end)
    yield "Duration", elapsed(round(end))
    if ending:
        yield "Ending", ending.message[:1].upper() + ending.message[1:]
    files = [part.run.path.name for part in batch.parts]
    yield "Run files" if files[1:] else "Run file", ", ".join(files)


def _kind(about: dict[str, Any]) -> str:
    if about.get("command") == "run":
        return f"On the plant at {about['url']}" if about.get("url") else "On the plant"
    through = " through a virtual PLC" * (about.get("command") == "hil")
    return f"A simulation{through}. {_SIMULATED}"


def _steps(page: Page, run: Digest) -> None:
    planned, rows = run.settings.procedure, []
    for step in run.steps:
        number, start, end = step["number"], step["start"], step["end"]
        amount = step.get("amount")
        rows.append(
            [
                number,
                step["name"],
                time_of_day(run, start),
                time_of_day(run, end),
                "–" if end is None else elapsed(round(end - start)),
                "" if amount is None else f"{amount:.5g} {step.get('unit', '')}",
                step["outcome"],
                in_words(planned[number - 1], run.settings) if number <= len(planned) else "",
            ]
        )
    page.table(
        ["no.", "step", "start", "end", "took", "dosed", "outcome", "as planned"],
        rows,
        abnormal=(row for row, step in enumerate(run.steps) if step["outcome"] != "done"),
        whole=True,
    )


def _log(page: Page, run: Digest, section: str) -> None:
    entries = run.logbook.entries[section]
    if not entries:
        page.paragraph("None.", "note")
        return
    rows = []
    for entry in entries:
        event = entry.event
        cells = [("(refused) " if event.kind == "refused" else "") + event.message]
        if section == "alarms":
            cells = [time_of_day(run, entry.ended), event.kind, event.source, event.message]
        rows.append([time_of_day(run, event.time), elapsed(event.time), *cells])
    titles = {"notes": ["note"], "commands": ["command"]}
    page.table(
        ["time", "elapsed", *titles.get(section, ["cleared", "kind", "source", "message"])],
        rows,
        abnormal=(row for row, entry in enumerate(entries) if entry.event.kind in ABNORMAL_EVENTS),
        whole=section == "notes",
    )
    if more := run.logbook.left_out[section]:
        page.paragraph(f"And {more:,} more; `reactorloop export --events` has them all.", "warning")
