"""The promises that a soak test checks, by name."""

from .....config.schema.tags import CLAIM, REMOTE
from ....rig.rig import Rig
from ..planning.traits import kept

INVARIANTS = {
    "range": "Outputs are finite and in range, and a switch is on or off.",
    "rate": "Outputs keep to their rate since the last write received, except to safe.",
    "limits": "Outputs keep to only_if, at_least and at_most.",
    "safe": "Outputs are safe in time after a trip's cause, and stay so until reset.",
    "watchdog": "Outputs are safe once the heartbeat has stopped, and stay so until reset.",
    "handshake": "A PLC in local is told and left alone, and never takes over by itself.",
    "bumpless": "The first output in auto equals the one before.",
    "bounded": "Demands and estimates stay bounded, and a saturated loop does not wind up.",
    "recovery": "After the faults clear, control recovers, or the run trips and names the cause.",
    "silence": "Nothing fails for most of a minute without an alarm, or for long without a trip.",
    "quiet": "A run with no fault has no alarm and no trip.",
    "keep": "A keep_above or keep_below that holds without faults also holds through blips.",
    "blips": "Blips in a tenth of the scans neither trip the plant nor spoil its control.",
    "dose": "A dose lands on its amount, never exceeds its rate, and stops in a hold.",
    "resume": "A procedure that is killed and resumed in every step comes to its end.",
    "record": "Every scan is recorded or counted as missed.",
    "growth": "Memory, tasks and open files do not grow.",
    "completion": "The run goes on to its end.",
}


class Violation(Exception):
    def __init__(self, invariant: str, message: str, time: float | None = None) -> None:
        self.invariant, self.message = invariant, message
        self.time = time  # if it is not that of the latest scan


def invariants_of(rig: Rig) -> list[str]:
    """Leave out those about a part that the rig does not have."""
    steps = rig.settings.procedure
    has = {
        "limits": any(a.only_if or a.at_least or a.at_most for a in rig.actuators.values()),
        "handshake": any(
            d.status_tags & {CLAIM, REMOTE} for d in rig.settings.all_devices.values()
        ),
        "keep": bool(kept(rig)),
        "dose": any(step.dose for step in steps),
        "resume": bool(steps),
    }
    return [name for name in INVARIANTS if has.get(name, True)]
