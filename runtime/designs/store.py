"""Design files: making them, and finding the one that fits a rig."""

import json
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from ...config.errors import InputError, under, unknown
from ...config.files import write_whole
from ...config.shell import command_line
from ...config.text import read_text
from ...controllers.contract import LoopRecord
from ...controllers.design.registry import find_designer
from ...controllers.design.result import DesignError, LoopDesign
from ..rig.rig import Rig
from . import data as design_data
from .contexts import inner_loops, loop_contexts, recipe_of
from .identity import Fingerprints, digest, fingerprints_of, fits, recipe_digest
from .verdict import WholeRig

DESIGN_FORMAT = 1
_log = logging.getLogger("reactorloop")


@dataclass(frozen=True)
class Design:
    path: Path | None  # None if no loop needs a design
    loops: Mapping[str, LoopDesign]
    rig: Rig  # with this design, ready to run
    whole: WholeRig = field(default_factory=WholeRig)  # with all loops closed

    @property
    def met(self) -> bool:
        return all(loop.met for loop in self.loops.values()) and self.whole.stable is not False

    @property
    def warnings(self) -> list[str]:
        """Those of the whole rig, and then each loop's."""
        of_loops = [
            f"{name}: {text}" for name, loop in self.loops.items() for text in loop.warnings
        ]
        failure = self.whole.verdict if self.whole.stable is False else []
        return [*failure, *self.whole.warnings, *of_loops]

    def system(self, loop: str) -> Any:
        """Return a loop's controller as a discrete `control.StateSpace`. Raises InputError.

        It leads from setpoint minus reading to the actuators' deviation, in the rig's units.
        """
        from ...controllers.design.linear.systems import as_system

        rig = self.rig
        if loop not in rig.loops:
            raise unknown("loop", loop, rig.loops)
        with under("loops", loop):
            return as_system(rig.build_controller(loop), rig.loops[loop].context.period)


def design(rig: Rig, *, out: str | os.PathLike[str] | None = None) -> Design:
    """Design every loop that needs it, and store the result beside the rig file, or at `out`.

    Then check the whole rig, even one that needed no design. A bundled rig's design goes to the
    cache. One that misses its specification is stored too, and says so. Raises DesignError if
    there is no controller to store, or InputError.
    """
    from .whole_rig import check_whole_rig  # a run needs none of its numerics

    if not (wanted := fingerprints_of(rig)):
        return Design(None, {}, rig, check_whole_rig(rig))
    path = Path(out) if out else _beside(rig) or _cached(rig, wanted)
    if path.exists() and not path.name.endswith(".design.json"):
        _read(path)  # only a design may be replaced
    loops, content = _design_loops(rig, wanted)
    whole = check_whole_rig(replace(rig, design=content))
    content["whole"] = {"stable": whole.stable, "verdict": whole.verdict}
    content["setpoints"] = {name: list(ends) for name, ends in whole.setpoints.items()}
    write_whole(path, json.dumps(content, indent=1, allow_nan=False))
    return Design(path, loops, replace(rig, design=content), whole)


def stored_design(rig: Rig, file: str | os.PathLike[str] | None = None) -> Rig:
    """Return the rig with what `design` stored. Raises InputError if that is missing or stale."""
    if not (wanted := fingerprints_of(rig)) or (file is None and fits(wanted, rig.design)):
        return rig
    path = Path(file) if file else _beside(rig) or _cached(rig, wanted)
    label = rig.document.origin(()).label
    remedy = f"Run `{command_line('design', label)}`, with the same --set options."
    if not path.exists():
        raise InputError(f"the design is missing: there is no {path}", remedy, file=label)
    content = _read(path)
    if not fits(wanted, content):
        problem = f"the design is stale: the plant or a loop has changed since {path} was made"
        raise InputError(problem, remedy, file=label)
    if changed := _changed_data(rig, content):
        problem = f"the design is stale: the data in {changed} has changed since {path} was made"
        raise InputError(problem, remedy, file=label)
    return _with_design(rig, content, path)


def designed(rig: Rig) -> Rig:
    """Return the rig with a design that fits: a stored one, or a new one that goes to the cache."""
    if not (wanted := fingerprints_of(rig)) or fits(wanted, rig.design):
        return rig
    beside, cached = _beside(rig), _cached(rig, wanted)
    state = "missing"
    if beside and beside.exists():
        if fits(wanted, content := _read(beside)) and not _changed_data(rig, content):
            return _with_design(rig, content, beside)
        state = "stale"
    try:
        content = _read(cached)
        if fits(wanted, content) and not _changed_data(rig, content) and _suits(rig, content):
            if beside:
                _log.info("The design is %s; using the one in the cache.", state)
            return _with_design(rig, content, cached)
    except InputError:
        pass  # the cache can always be made again
    _log.info("The design is %s; designing first.", state)
    loops, content = _design_loops(rig, wanted)
    if any(loop.follows_recipe for loop in loops.values()):
        content |= {"recipe": recipe_digest(rig), "setpoints": _recipe_ends(rig)}
    try:
        write_whole(cached, json.dumps(content, indent=1, allow_nan=False))
    except InputError as error:
        _log.warning("The design is not kept for next time. %s", error)
    return _with_design(rig, content, cached)


def _suits(rig: Rig, content: Mapping[str, Any]) -> bool:
    """Whether a design that was made in passing, for some recipe, was made for this one."""
    return "recipe" not in content or content["recipe"] == recipe_digest(rig)


def _recipe_ends(rig: Rig) -> dict[str, list[float]]:
    return {name: list(profile.extremes()) for name, profile in recipe_of(rig)[0].items()}


def _needing_design(rig: Rig) -> list[str]:
    return [name for name, plan in rig.loops.items() if plan.controller.needs_design]


def _design_loops(
    rig: Rig, fingerprints: Fingerprints
) -> tuple[dict[str, LoopDesign], dict[str, Any]]:
    loops: dict[str, LoopDesign] = {}
    data = {}
    for name in sorted(fingerprints, key=partial(_turn, rig)):
        plan = rig.loops[name]
        context = loop_contexts(rig, {other: loop.figures for other, loop in loops.items()})[name]
        context = replace(context, record=partial(_record, rig, name, loops))
        try:
            with rig.document.blamed(), under("loops", name, "controller"):
                loops[name] = find_designer(plan.controller.type)(plan.controller, context)
            if path := design_data.run_path(rig, name):
                data[name] = design_data.data_digest(rig, name, path)
        except DesignError as error:
            raise DesignError(f"{rig.name}: loops.{name}: {error}") from None
    stored = {
        name: {**loop.figures, "met": bool(loop.met), "verdict": list(loop.verdict)}
        for name, loop in loops.items()
    }
    content = {
        "format": DESIGN_FORMAT,
        "version": version("reactorloop"),
        "designed_from": fingerprints,
        "loops": stored,
        "data": data,
    }
    # Through JSON, so that a fresh design runs on the same numbers as a stored one.
    return loops, json.loads(json.dumps(content))


def _turn(rig: Rig, name: str) -> tuple[bool, int]:
    """An outer loop needs the designs of its inner ones, and a simulation those of all others."""
    controller = rig.loops[name].controller
    return controller.needs_record and not controller.design_run, len(inner_loops(rig, name))


def _record(
    rig: Rig, name: str, done: Mapping[str, LoopDesign], trial: Mapping[str, Any]
) -> LoopRecord:
    if path := design_data.run_path(rig, name):
        return design_data.recorded(rig, name, path)
    figures = {other: loop.figures for other, loop in done.items()} | {name: trial}
    if waiting := [other for other in _needing_design(rig) if other not in figures]:
        raise DesignError(
            f"it is tuned from a simulation, and so is {waiting[0]}; each needs the other's "
            "design. Give one of them a run_file, or one loop both sensors."
        )
    return design_data.simulated(replace(rig, design={"loops": figures}), name)


def _changed_data(rig: Rig, content: Mapping[str, Any]) -> Path | None:
    """Return a run file that no longer holds what was designed from. One that is gone is fine."""
    for name in _needing_design(rig):
        if (path := design_data.run_path(rig, name)) and path.exists():
            try:
                if design_data.data_digest(rig, name, path) != content["data"][name]:
                    return path
            except (InputError, LookupError, TypeError):
                return path
    return None


def _with_design(rig: Rig, content: Mapping[str, Any], path: Path) -> Rig:
    rig = replace(rig, design=content)
    for name in _needing_design(rig):
        try:
            rig.build_controller(name)
            met, verdict = content["loops"][name]["met"], content["loops"][name]["verdict"]
        except (LookupError, TypeError, ValueError) as error:
            problem = f"is damaged ({type(error).__name__}: {error})"
            raise InputError(problem, "Design it again.", ("loops", name), str(path)) from None
        if not met:
            _log.warning("The design of %s misses its specification. %s", name, verdict[0])
    try:
        whole, verified = dict(content.get("whole", {})), rig.verified_setpoints
        warnings = list(whole["verdict"]) if whole.get("stable") is False else []
    except (LookupError, TypeError, ValueError) as error:
        problem = f"is damaged ({type(error).__name__}: {error})"
        raise InputError(problem, "Design it again.", file=str(path)) from None
    for name, ends in _recipe_ends(rig).items() if verified else ():
        if warning := rig.unverified(name, ends[0]) or rig.unverified(name, ends[1]):
            warnings.append(f"{warning}. Run `reactorloop design` again.")
    for warning in warnings:
        _log.warning("Warning: %s", warning)
    return rig


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, most_megabytes=10))
        number, _ = content["format"], dict(content["designed_from"])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        problem = f"is not a design file, or is damaged{where}"
        raise InputError(problem, "Remove it, and design again.", file=str(path)) from None
    if number != DESIGN_FORMAT:
        problem = f"this version reads format {DESIGN_FORMAT}, not {number!r}"
        remedy = "Upgrade reactorloop if the file is newer, or else design again."
        raise InputError(problem, remedy, ("format",), str(path))
    return dict(content)


def _beside(rig: Rig) -> Path | None:
    return rig.document.path.with_name(f"{rig.name}.design.json") if rig.document.path else None


def _cached(rig: Rig, wanted: Fingerprints) -> Path:
    """Each set of facts has a file of its own, so a trial never replaces another's design."""
    return cache_folder() / digest(wanted)[:16] / f"{rig.name}.design.json"


def cache_folder() -> Path:
    given = os.environ.get("REACTORLOOP_CACHE")
    return Path(given) if given else user_cache_path("reactorloop", appauthor=False)
