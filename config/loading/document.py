"""A rig's keys and values, merged from its files and overrides, with the origin of each."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, Key, unknown
from .rig_limits import check_key_depth, plain_copy
from .user_code import UserClass

_NAMED_PARTS = ("sensors", "actuators", "loops")

Table = dict[str, Any]


@dataclass(frozen=True)
class Origin:
    """Where a key was given: the name to show, and the folder that its paths start from."""

    label: str
    folder: Path = Path()


@dataclass
class Document:
    """A rig's keys and values, not yet validated."""

    name: str
    table: Table
    path: Path | None = None  # None for a bundled rig, or one that no file holds
    origins: dict[Key, Origin] = field(default_factory=dict)
    classes: dict[Key, UserClass] = field(default_factory=dict)  # by the key that names each
    overrides: dict[str, Any] = field(default_factory=dict)  # as they were given
    _hints: dict[Key, str] = field(default_factory=dict)  # by the part that an override began

    def origin(self, key: Key) -> Origin:
        """Return the origin of `key`, or of the nearest table around it."""
        for length in range(len(key), -1, -1):
            if key[:length] in self.origins:
                return self.origins[key[:length]]
        return Origin(self.name)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the file that gave the key in any InputError raised inside."""
        try:
            yield
        except InputError as error:
            if not error.file:
                error.file = self.origin(error.key).label
                error.remedy += self._hints.get(error.key[:2], "")
            raise

    def merge(self, table: Mapping[str, Any], origin: Origin, at: Key = ()) -> None:
        """Lay a table over this document, by the rules of `extends`."""
        # What a table inherits keeps its origin, from which its paths start.
        for name in self._container((*at, "")):
            self.origins.setdefault((*at, name), self.origin(at))
        self.origins[at] = origin
        if not at and self._drops_plant(table.get("plant")):
            self.table.pop("monitor", None)
        for name, value in table.items():
            key = (*at, name)
            inherited = self._container(key).get(name)
            if isinstance(value, dict) and not _replaces(key, value, inherited):
                self._container(key).setdefault(name, {})
                self.merge(value, origin, key)
            else:
                self.put(key, value, origin)

    def put(self, key: Key, value: Any, origin: Origin) -> None:
        """Set one key. `false` removes what is there, unless that is true or false itself."""
        container, name = self._container(key), key[-1]
        present = container[name] if isinstance(name, int) else container.get(name)
        if isinstance(present, dict | list):
            self.origins = {k: o for k, o in self.origins.items() if k[: len(key)] != key}
        self.origins[key] = origin
        if value is False and not isinstance(present, bool | None):
            del container[name]
            self._forget(key)
        elif value is False and len(key) == 2 and key[0] in _NAMED_PARTS:
            raise unknown(f"{str(key[0])[:-1]} to remove", str(name), container, key)
        else:
            container[name] = plain_copy(value)

    def override(self, dotted_key: str, value: Any) -> None:
        """Change a single key, as `--set` does. A number in the key counts a list from 0."""
        origin = Origin(f"{self.origin(()).label} (--set)")
        try:
            check_key_depth(dotted_key)
            key = self._parse_key(dotted_key)
            plant = {"model": value} if key == ("plant", "model") else value
            if key in (("plant",), ("plant", "model")) and self._drops_plant(plant):
                self.table.pop("monitor", None)
            self.put(key, plain := plain_copy(value), origin)
            # As JSON would store it, with None for an object.
            self.overrides[dotted_key] = json.loads(json.dumps(plain, default=lambda _: None))
        except InputError as error:
            error.file = origin.label
            raise

    def _parse_key(self, dotted_key: str) -> Key:
        try:
            nested: Any = tomllib.loads(re.sub(r"\[(\d+)\]", r".\1", dotted_key) + " = 0")
        except tomllib.TOMLDecodeError:
            remedy = "Write one such as loops.temperature.period."
            raise InputError(f"{dotted_key!r} is not a key", remedy) from None
        key: Key = ()
        while isinstance(nested, dict):
            name, nested = next(iter(nested.items()))
            container = self._container((*key, name))
            if isinstance(container, list) and name.isdecimal() and int(name) < len(container):
                name = int(name)
            elif not isinstance(container, dict):
                raise InputError(f"has no part {name!r}", "Set it as a whole.", key)
            elif len(key) == 1 and key[0] in _NAMED_PARTS and name not in container and nested:
                # It may be meant as a new one, so this is said only if the part proves invalid.
                part, others = str(key[0])[:-1], ", ".join(container) or "none"
                self._hints[(*key, name)] = f" --set has added this {part}; the rig has: {others}."
            key = (*key, name)
        return key

    def _container(self, key: Key) -> Any:
        container: Any = self.table
        for part in key[:-1]:
            container = container[part] if isinstance(part, int) else container.setdefault(part, {})
        return container

    def _drops_plant(self, given: Any) -> bool:
        """Whether the plant goes, with the tolerances on which an inherited monitor rests."""
        if isinstance(given, dict):
            return _replaces(("plant",), given, self.table.get("plant"))
        return given is False

    def _forget(self, removed: Key) -> None:
        """Drop what only made sense with a sensor or an actuator that has been removed."""
        if len(removed) != 2:
            return
        dependents: dict[str, list[Key]] = {
            "sensors": [
                ("setpoints",),
                ("simulation", "noise"),
                ("estimator", "measurement_noise"),
            ],
            "actuators": [("simulation", "initial")],
        }
        if removed[0] not in dependents:
            return
        monitor = self.table.get("monitor")
        if isinstance(monitor, dict) and isinstance(ignored := monitor.get("ignore"), list):
            monitor["ignore"] = [name for name in ignored if name != removed[1]]
        for path in (*dependents[str(removed[0])], ("modbus", "tags"), ("opcua", "tags")):
            table: Any = self.table
            for part in path:
                table = table.get(part) if isinstance(table, dict) else None
            if isinstance(table, dict):
                table.pop(removed[1], None)


def _replaces(key: Key, table: Table, inherited: Any) -> bool:
    """Whether a table takes the place of the inherited value, rather than merging into it."""
    if not isinstance(inherited, dict | None):
        return True
    match key:
        case ("plant",) if inherited:
            return bool(table.get("model", inherited.get("model")) != inherited.get("model"))
        case ("loops", _, "controller") | ("setpoints", _) | (_, "tags", _):
            return True
        case ("actuators", _, "test"):
            return True
    return False


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split `key=value`. The value is TOML, or else plain text, since shells eat quotes."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise InputError(f"{assignment!r} has no value", "Write dotted.key=value.", file="--set")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text
