"""The commands `list`, `init` and `check`."""

import inspect
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ...config.shell import command_line
from .shared.common import JsonOption, RigArgument, SetOption, open_rig, print_json
from .surveying import devices_in_words, show_tags


def list_bundled(as_json: JsonOption = False) -> None:
    """Show the bundled rigs, plants and controllers."""
    from ...config.bundled import bundled_rigs, describe_rig
    from ...controllers.laws.registry import CONTROLLERS
    from ...plants.bundled.registry import PLANTS

    sections = {
        "rigs": {name: describe_rig(name) for name in bundled_rigs()},
        "plants": {name: _first_line(plant) for name, plant in PLANTS.items()},
        "controllers": {name: _first_line(settings) for name, settings in CONTROLLERS.items()},
    }
    if as_json:
        print_json(sections)
        return
    for title, entries in sections.items():
        print(title.capitalize())
        for name, description in entries.items():
            print(f"  {name:21} {description}")
            if title == "plants":
                model = PLANTS[name]()
                parts = ("inputs", model.inputs), ("outputs", model.equations.outputs)
                for part, names in (*parts, ("parameters", model.parameters)):
                    lines = textwrap.wrap(f"{part}: {', '.join(names)}", 76)
                    print(textwrap.indent("\n".join(lines), " " * 24))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled rig; see `list`.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The new rig file.")],
) -> None:
    """Write a complete, commented copy of a bundled rig to edit."""
    from ...config.bundled import copy_rig

    copy_rig(name, file)
    print(f"Wrote {file}. Try it with: {command_line('sim', file)}")


class CheckCommand(TyperCommand):
    """Lets `--connect` stand alone, for a rig whose devices have their URLs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        following = [*args[1:], "-"]
        words = [
            "--connect=" if word == "--connect" and after.startswith("-") else word
            for word, after in zip(args, following, strict=False)
        ]
        return super().parse_args(ctx, words)


def check(
    rig: RigArgument,
    connect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[[NAME=]URL]",
            help="Read every tag of this PLC, or of [devices]. Writes nothing.",
        ),
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a rig against its plant, and against its PLC."""
    from ...config.errors import InputError
    from ...config.schema.wording import in_words
    from ..designs.store import stored_design
    from ..execution.alarm_command import alarm_command_of
    from ..links.cautions import refuse_unwatched
    from ..rig.unprotected import unprotected

    checked = open_rig(rig, assignments)
    notes = []
    for needed in (stored_design, alarm_command_of, refuse_unwatched):
        try:
            needed(checked)
        except InputError as error:
            notes.append(f"Before `run`: {error.problem}. {error.remedy}")
    ready, gaps = not notes, unprotected(checked)
    note = "\n".join([*["Not protected:"] * bool(gaps), *(f"  {gap}" for gap in gaps), *notes])
    loops: dict[str, Any] = {
        name: loop.model_dump() | {"controller": loop.controller["type"]}
        for name, loop in checked.settings.loops.items()
    }
    facts = {"rig": rig, "period": checked.period, "loops": loops, "ready": ready}
    facts |= {"unprotected": gaps}
    steps = [
        {"name": step.name, "words": in_words(step, checked.settings)}
        for step in checked.settings.procedure
    ]
    facts |= {"procedure": steps} if steps else {}
    devices = devices_in_words(checked)
    facts |= {"devices": devices} if devices else {}
    if connect:
        show_tags(checked, [url for url in connect if url], facts if as_json else None, note)
        return
    if as_json:
        print_json(facts)
        return
    print(f"{rig} is valid: {checked.plant_in_words}, scan {checked.period:g} s.")
    for name, loop in loops.items():
        signals = f"{', '.join(loop['measures'])} -> {', '.join(loop['drives'])}"
        print(f"  {name}: {loop['controller']}, {signals}, every {loop['period']:g} s")
    for name, device in devices.items():
        print(f"  device {name}: {device['url']}, with {', '.join(device['tags'])}")
    for number, step in enumerate(steps, 1):
        line = f"{number:3}. {step['name']}: {step['words']}"
        print(textwrap.fill(line, 100, subsequent_indent=" " * 5))
    for warning in (warning for device in devices.values() for warning in device["warnings"]):
        print(f"Warning: {warning}")
    if note:
        print(note)


def _first_line(documented: type) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
