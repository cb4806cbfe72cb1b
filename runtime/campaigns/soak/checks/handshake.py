"""Checks that a run respects a PLC that lends its plant, and that what it calls safe is safe."""

from collections import Counter

from .....config.schema.tags import CLAIM, REMOTE
from ....execution.lifecycle import RunSummary
from ....rig.rig import Rig
from ....signals import Readings, Sample
from ....simulation.guarded_plant import GuardedDevice, GuardedPlant
from ..planning.traits import follow_within
from .invariants import Violation


class HandshakeChecker:
    """For one device. Call `scan` after each write."""

    def __init__(self, plant: GuardedPlant, device: GuardedDevice, checks: Counter[str]) -> None:
        self._plant, self._device, self._checks = plant, device, checks
        self._number, settings = plant.devices.index(device), plant.rig.settings
        self._loops = [
            (index, name)
            for index, (name, loop) in enumerate(settings.loops.items())
            if set(loop.drives) & set(device.device.actuators)
        ]
        # After a reset, a run gives the PLC some time to follow again.
        self._patience = max(settings.safety.hold_for, 5 * plant.rig.period) + 2 * plant.rig.period
        self._told_for = 0.0  # seconds of scans that read remote as 0, since one read 1
        self._claimed = False

    def scan(self, readings: Readings, sample: Sample, tripped: bool) -> None:
        """Raises Violation."""
        device, plant = self._device, self._plant
        self._checks["handshake"] += 1
        self._claimed |= device.claim
        # A claim that was dropped for a reset stays so while no write arrives.
        excused = device.local or plant.faults.link or tripped
        if self._claimed and not excused and device.in_charge(plant.time) == "plc":
            raise Violation("handshake", f"{device.name} took up its own control in a run")
        remote = readings.devices[self._number].remote if readings.devices else None
        if remote or tripped:
            self._told_for = 0.0
        elif remote is False:
            self._told_for += plant.rig.period
        if self._told_for > self._patience:
            if driving := [name for index, name in self._loops if sample.modes[index] == "auto"]:
                raise Violation("handshake", f"{driving[0]} is in auto, though remote is 0")
            if not any(a.active and a.source == f"{device.name}.remote" for a in sample.alarms):
                raise Violation("handshake", f"remote of {device.name} is 0, with no alarm for it")


def handshake_checkers(plant: GuardedPlant, checks: Counter[str]) -> list[HandshakeChecker]:
    lending = [one for one in plant.devices if one.device.status_tags & {CLAIM, REMOTE}]
    return [HandshakeChecker(plant, device, checks) for device in lending]


def check_ending(rig: Rig, plant: GuardedPlant, summary: RunSummary, checks: Counter[str]) -> None:
    """Raises Violation."""
    checks["safe"] += 1
    seen = plant.faults.read_back(plant.actuators)
    for (name, a), value in zip(rig.actuators.items(), seen, strict=True):
        if summary.safe_confirmed and abs(value - a.safe_from(value)) > 1.01 * follow_within(a):
            raise Violation("safe", f"the end was called safe, with {name} at {value:g}")
    for device in plant.devices:
        if CLAIM in device.device.status_tags and summary.succeeded and device.claim:
            raise Violation("handshake", f"a clean end left the claim of {device.name} at 1")
