"""Checks of a run's duration, speed and protocol. Each raises InputError."""

from ...config.durations import to_seconds
from ...config.errors import InputError, unknown
from ...config.schema.tags import HEARTBEAT
from ..links.core.address import Protocol
from ..rig.procedure_plan import longest_rehearsal
from ..rig.rig import Rig

_FASTEST = 10_000


def hil_protocol(rig: Rig, over: str, speed: float, lockstep: bool) -> Protocol:
    """Return the protocol, if `hil` can take these options."""
    if over not in ("modbus", "opcua"):
        raise unknown("protocol", over, ("modbus", "opcua"), ("--over",))
    protocol: Protocol = "modbus" if over == "modbus" else "opcua"
    check_speed(speed)
    if lockstep and speed != 1:
        raise InputError("does not go with --lockstep", "Give one of the two.", ("--speed",))
    tags = getattr(rig.settings, protocol).tags
    if lockstep and tags and HEARTBEAT not in tags:
        with rig.document.blamed():
            raise InputError("lockstep needs this tag", "Add it.", (protocol, "tags", HEARTBEAT))
    for index, event in enumerate(rig.settings.simulation.events):
        if lockstep and event.strikes in ("link", "host"):
            with rig.document.blamed():
                problem = f"{event.fault} needs time to pass, and in lockstep only a scan moves it"
                remedy = "Give --speed in place of --lockstep."
                raise InputError(problem, remedy, ("simulation", "events", index, "fault"))
    return protocol


def check_speed(speed: float) -> None:
    if not 0 < speed <= _FASTEST:
        remedy = f"Give a number above 0, up to {_FASTEST}."
        raise InputError(f"{speed:g} is no speed for a plant", remedy, ("--speed",))


def given_duration(duration: float | str) -> float:
    try:
        if seconds := to_seconds(duration):
            return seconds
    except ValueError as error:
        raise InputError(str(error), key=("--duration",)) from None
    raise InputError("is zero", 'Give a time such as "30 min".', ("--duration",))


def simulated_duration(rig: Rig, duration: float | str | None) -> float:
    """A procedure ends by itself, so it needs only a limit for one that waits for ever."""
    rig.require_simulation()
    if duration is not None:
        return given_duration(duration)
    if rig.settings.simulation.duration is None and rig.settings.procedure:
        return longest_rehearsal(rig.settings, rig.period)
    if rig.settings.simulation.duration is None:
        with rig.document.blamed():
            remedy = "Add it, or give --duration."
            raise InputError("a simulation needs a duration", remedy, ("simulation", "duration"))
    return rig.settings.simulation.duration
