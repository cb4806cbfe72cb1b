"""The PLC's half of the handshake, in IEC 61131-3 Structured Text, with a rig's own tags."""

import math
import re
import unicodedata
from collections.abc import Iterator

from ...config.errors import InputError, unknown
from ...config.schema.devices import Device, devices_of
from ...config.schema.raw_numbers import RawFormat
from ...config.schema.tag_checks import fitted, stored_as
from ...config.schema.tags import (
    ALARM,
    CLAIM,
    EXPIRED,
    HANDSHAKE_TAGS,
    HEARTBEAT,
    PLC_HEARTBEAT,
    PLC_WATCHDOG,
    REMOTE,
    ModbusTag,
)
from ..rig.rig import Rig
from ..signals import HEARTBEAT_LIMIT
from .core.tag_map import tags_of

# `simulation.lender` is the same state machine.
_BLOCK = """\
FUNCTION_BLOCK ReactorloopHandshake
VAR_INPUT
    Heartbeat : DINT;
    Claim : BOOL;
    LocalSelected : BOOL;
    Latching : BOOL;
    Timeout : TIME;
END_VAR
VAR_OUTPUT
    Remote : BOOL;      (* the run sets the outputs *)
    OwnControl : BOOL;  (* the PLC sets them; with neither, they are safe *)
    Expired : BOOL;     (* the watchdog has run out *)
END_VAR
VAR
    Started : BOOL;
    Changed : BOOL;
    Armed : BOOL;
    Claimed : BOOL;
    Resting : BOOL;
    LastClaim : BOOL;
    LastHeartbeat : DINT;
    Standstill : TON;
    Respite : TON;
END_VAR

(* A count that was retained through a restart is no sign of life. *)
Changed := Started AND (Heartbeat <> LastHeartbeat);
Started := TRUE;
LastHeartbeat := Heartbeat;
Armed := Armed OR Changed;

(* A claim ends one cycle late, so that the safe values written before it are taken. *)
Claimed := Claim OR LastClaim;
LastClaim := Claim;

Standstill(IN := Claimed AND Armed AND NOT Changed, PT := Timeout);
Expired := Claimed AND (Standstill.Q OR (Latching AND Expired));

(* A reset drops the claim for a moment, in which the PLC's own control must not act. *)
Respite(IN := Resting AND NOT Expired, PT := Timeout);
Resting := Expired OR (Resting AND NOT Respite.Q);

Remote := Claimed AND Armed AND NOT Expired AND NOT LocalSelected;
OwnControl := LocalSelected OR (Armed AND NOT Claimed AND NOT Resting);
END_FUNCTION_BLOCK
"""
_TYPES = {
    "bit": "BOOL",
    "int16": "INT",
    "uint16": "UINT",
    "int32": "DINT",
    "uint32": "UDINT",
    "int64": "LINT",
    "uint64": "ULINT",
    "float32": "REAL",
    "float64": "LREAL",
}
_TOGGLE_SCANS = 1.5  # at which no scan period can miss every change


def plc_code(rig: Rig, device: str | None = None) -> str:
    """Return the program for the rig's PLC, or for this one of several. Raises InputError."""
    with rig.document.blamed():
        return "\n".join(_Program(rig, _chosen(rig, device)).lines()) + "\n"


def _chosen(rig: Rig, name: str | None) -> Device:
    plcs = {
        n: one for n, one in rig.settings.all_devices.items() if one.settings.protocol != "text"
    }
    if not rig.settings.devices:
        maps = {p: one for p in ("modbus", "opcua") for one in devices_of(rig.settings, p).values()}
        plcs = plcs if name is None else plcs | maps
    if name is not None and name not in plcs:
        raise unknown("PLC", name, plcs, ("--device",))
    if name is None and len(plcs) != 1:
        plcs = {n: one for n, one in plcs.items() if HEARTBEAT in one.status_tags}
        if len(plcs) > 1:
            raise InputError("the rig has several PLCs", f"Give --device {' or '.join(plcs)}.")
        if not plcs:
            remedy = "Give the PLC among them a `heartbeat` tag."
            raise InputError("no Modbus or OPC UA device has a heartbeat", remedy, ("devices",))
    device = plcs[name or next(iter(plcs))]
    if HEARTBEAT not in tags_of(rig, device, virtual=False):
        key = (*device.key, "tags", HEARTBEAT)
        raise InputError("the PLC's watchdog needs this tag", "Add it.", key)
    return device


class _Program:
    """Every variable holds raw numbers, as its tag does, so that nothing has to be converted."""

    def __init__(self, rig: Rig, device: Device) -> None:
        self._rig, self._device = rig, device
        self._tags, self._status = tags_of(rig, device, virtual=False), device.status_tags
        self._formats = {name: self._format(name) for name in self._tags}
        self._stems: dict[str, str] = {}
        for name in self._tags:
            stem = "_".join(re.findall(r"[A-Za-z0-9]+", _plain(name)))
            stem = stem if stem[:1].isalpha() else f"X{stem}"
            while stem.lower() in map(str.lower, self._stems.values()):  # a PLC ignores case
                stem += "2"
            self._stems[name] = stem

    def lines(self) -> Iterator[str]:
        rig, missing = self._rig, [tag for tag in HANDSHAKE_TAGS if tag not in self._status]
        yield _comment(
            f"The PLC's half of the handshake for the rig {rig.name}, from reactorloop plc-code.",
            "Run the program in every cycle, and retain none of its variables.",
            "Map each _Tag as its comment says, and wire each _Out to its output.",
            *[f"The rig has no tag for: {', '.join(missing)}."] * bool(missing),
            "Test it on your PLC before you rely on it. It replaces no hard-wired cut-out.",
        )
        yield from ("", _BLOCK, "PROGRAM Reactorloop", "VAR")
        yield from (f"    {line}" for line in self._declarations())
        yield from ("END_VAR", "")
        yield from self._handshake()
        for name in self._device.actuators:
            yield from self._output(name)
        yield "END_PROGRAM"

    def _declarations(self) -> Iterator[str]:
        for name, tag in self._tags.items():
            place = tag.place() + (", which you fill" if self._is_input(name) else "")
            yield self._declare(name, "Tag", f"{name}: {place}")
            if name in self._device.actuators:
                yield self._declare(name, "Out", "for the real output, in the same raw numbers")
                yield self._declare(name, "Own", "for your own control to set; else it stays put")
        yield "LocalSelected : BOOL;  (* wire the local/remote selector here: TRUE is local *)"
        yield "Horn : BOOL;  (* for a horn or a dialler *)"
        yield "Handshake : ReactorloopHandshake;"
        if PLC_HEARTBEAT in self._status and self._type(PLC_HEARTBEAT) == "BOOL":
            yield "Blink : TON;"

    def _declare(self, name: str, suffix: str, remark: str) -> str:
        actuator = self._rig.actuators.get(name)
        start = (
            f" := {self._number(name, actuator.safe_from(actuator.range[0]))}" if actuator else ""
        )
        return f"{self._stems[name]}_{suffix} : {self._type(name)}{start};  {_comment(remark)}"

    def _handshake(self) -> Iterator[str]:
        status, kind, beat = self._status, self._type(HEARTBEAT), self._tag(HEARTBEAT)
        yield "Handshake("
        yield f"    Heartbeat := {beat if kind == 'DINT' else f'{kind}_TO_DINT({beat})'},"
        yield f"    Claim := {self._flag(CLAIM) if CLAIM in status else 'TRUE'},"
        yield "    LocalSelected := LocalSelected,"
        yield f"    Latching := {'TRUE' if {CLAIM, EXPIRED} <= status else 'FALSE'},"
        yield f"    Timeout := {_time(self._rig.watchdog)});"
        for name, state in ((REMOTE, "Handshake.Remote"), (EXPIRED, "Handshake.Expired")):
            if name in status:
                state = "NOT " * self._tags[name].invert + state
                shown = (
                    state if self._type(name) == "BOOL" else f"BOOL_TO_{self._type(name)}({state})"
                )
                yield f"{self._tag(name)} := {shown};"
        if PLC_WATCHDOG in status:
            stored, seconds = self._formats[PLC_WATCHDOG], self._rig.watchdog
            if stored.whole:  # a run refuses one that has been rounded down
                seconds = math.ceil(seconds / abs(stored.scale) - 1e-9) * abs(stored.scale)
            yield f"{self._tag(PLC_WATCHDOG)} := {self._number(PLC_WATCHDOG, seconds)};"
        yield f"Horn := Handshake.Expired{f' OR {self._flag(ALARM)}' if ALARM in status else ''};"
        if PLC_HEARTBEAT in status:
            yield from self._own_heartbeat()

    def _own_heartbeat(self) -> Iterator[str]:
        tag = self._tag(PLC_HEARTBEAT)
        if self._type(PLC_HEARTBEAT) == "BOOL":
            yield f"Blink(IN := NOT Blink.Q, PT := {_time(_TOGGLE_SCANS * self._rig.period)});"
            yield from ("IF Blink.Q THEN", f"    {tag} := NOT {tag};", "END_IF;")
            return
        zero, one, most = (self._number(PLC_HEARTBEAT, count) for count in (0, 1, HEARTBEAT_LIMIT))
        yield from (f"IF {tag} >= {most} THEN", f"    {tag} := {zero};")
        yield from ("ELSE", f"    {tag} := {tag} + {one};", "END_IF;")

    def _output(self, name: str) -> Iterator[str]:
        stem, actuator = self._stems[name], self._rig.actuators[name]
        safe = "where it is" if actuator.safe == "hold" else f"at {actuator.safe:g} {actuator.unit}"
        yield from ("", _comment(f"{name} is safe {safe.rstrip()}. Tag and own control track it."))
        yield from ("IF Handshake.Remote THEN", f"    {stem}_Out := {stem}_Tag;")
        yield from ("ELSIF Handshake.OwnControl THEN", f"    {stem}_Out := {stem}_Own;")
        if actuator.safe != "hold":
            yield from ("ELSE", f"    {stem}_Out := {self._number(name, actuator.safe)};")
        yield from ("END_IF;", f"{stem}_Own := {stem}_Out;")
        yield from ("IF NOT Handshake.Remote THEN", f"    {stem}_Tag := {stem}_Out;", "END_IF;")

    def _format(self, name: str) -> RawFormat:
        tag = self._tags[name]
        if isinstance(tag, ModbusTag):
            return fitted(self._rig.settings, name, stored_as(name, tag), tag.invert)
        if name in (HEARTBEAT, PLC_HEARTBEAT):
            kind = "int16"
        else:
            kind = "bit" if tag.invert or name in self._status - {PLC_WATCHDOG} else "float32"
        return fitted(
            self._rig.settings, name, RawFormat.of(kind, tag.scale, tag.offset), tag.invert
        )

    def _is_input(self, name: str) -> bool:
        known = {HEARTBEAT, ALARM, PLC_HEARTBEAT, *HANDSHAKE_TAGS}.difference(self._rig.sensors)
        return name not in known and name not in self._device.actuators

    def _type(self, name: str) -> str:
        return _TYPES[self._formats[name].type]

    def _tag(self, name: str) -> str:
        return f"{self._stems[name]}_Tag"

    def _flag(self, name: str) -> str:
        if self._type(name) == "BOOL":
            return f"NOT {self._tag(name)}" if self._tags[name].invert else self._tag(name)
        return f"({self._tag(name)} <> {self._number(name, 0)})"

    def _number(self, name: str, value: float) -> str:
        stored = self._formats[name]
        raw = stored.raw(value)
        if stored.whole:
            return ("TRUE" if raw else "FALSE") if stored.type == "bit" else str(int(raw))
        digits, _, exponent = f"{raw + 0.0:.{9 if stored.type == 'float32' else 17}g}".partition(
            "e"
        )
        return digits + ".0" * ("." not in digits) + (f"E{int(exponent)}" if exponent else "")


def _time(seconds: float) -> str:
    milliseconds = math.ceil(1000 * seconds - 1e-6)
    return f"T#{milliseconds}ms" if milliseconds % 1000 else f"T#{milliseconds // 1000}s"


def _plain(text: str) -> str:
    """Many PLC editors take nothing but ASCII."""
    return (
        unicodedata.normalize("NFKD", text.replace("°", "deg")).encode("ascii", "ignore").decode()
    )


def _comment(*lines: str) -> str:
    """A name from the rig can neither end it, nor open another."""
    tame = [
        re.sub(r"(?<=\()(?=\*)|(?<=\*)(?=\))", " ", " ".join(_plain(line).split()))
        for line in lines
    ]
    return "(* " + "\n   ".join(tame) + " *)"
