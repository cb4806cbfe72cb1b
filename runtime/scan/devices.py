"""What the scan knows of each device: whether it answers, what it took, and whether it follows."""

import math
from typing import Literal

from ...config.schema.devices import Device
from ...config.schema.tags import REMOTE
from ..rig.rig import Rig
from ..signals import UNCONFIRMED, Delivery, DeviceState, Readings, Sample, Tell
from .actuators import Actuators

# `awaited` until the PLC first follows, and `rearming` from a reset until it follows again.
Phase = Literal["remote", "awaited", "local", "rearming"]
_SOUND = DeviceState()


class DeviceView:
    def __init__(self, device: Device, rig: Rig, shadow: bool) -> None:
        self.device, self.number = device, list(rig.settings.all_devices).index(device.name)
        self.actuators = [list(rig.actuators).index(name) for name in device.actuators]
        self.state: DeviceState | Readings = _SOUND  # of this scan's read
        self.write_failure = ""  # of the last write
        self.was_failing = ""  # why that write failed, or the read before it
        self.expiry = math.inf  # when its watchdog runs out; the first heartbeat arms it
        self.unanswered_since: float | None = None  # of the oldest write that is still on its way
        self.phase: Phase = "awaited" if REMOTE in device.status_tags and not shadow else "remote"
        self.expired = False  # as last read

    @property
    def failure(self) -> str:
        return self.state.failure or self.write_failure


class Devices:
    """Keeps `actuators.written` and `actuators.unsure` true, each by its own device's news."""

    def __init__(
        self, rig: Rig, actuators: Actuators, watchdog: float, shadow: bool, tell: Tell
    ) -> None:
        self.each = [
            DeviceView(device, rig, shadow) for device in rig.settings.all_devices.values()
        ]
        self.unlent = any(view.phase != "remote" for view in self.each)  # some PLC does not follow
        self.unclaimed: list[int] = []  # the devices whose claim the next write drops
        self._actuators, self._watchdog, self._tell = actuators, watchdog, tell
        self._names, self._shadow = list(rig.actuators), shadow
        self._unwritten: set[int] = set()
        self._clamped: set[int] = set()

    @property
    def local(self) -> bool:
        """Whether some PLC keeps its plant to itself."""
        return self.unlent and any(view.phase in ("awaited", "local") for view in self.each)

    def actuators_in(self, *phases: Phase) -> set[int]:
        return {index for view in self.each if view.phase in phases for index in view.actuators}

    def enter(self, view: DeviceView, phase: Phase) -> None:
        view.phase = phase
        self.unlent = any(view.phase != "remote" for view in self.each)

    def rearm(self) -> None:
        """Drop the claim of each PLC whose watchdog is latched, until that has cleared."""
        for view in self.each:
            if view.expired:
                self.enter(view, "rearming")
                self.unclaimed.append(view.number)
                self._actuators.unsure.update(view.actuators)

    def read(self, readings: Readings) -> float:
        """Return when the first watchdog runs out, of those that the next heartbeat would feed."""
        # After a write that may or may not have arrived, no move is known to keep to the rate.
        unsure = self._actuators.unsure = self._unwritten.copy()
        states, expiry = readings.devices, math.inf
        for view in self.each:
            view.was_failing = view.state.failure or view.write_failure
            state = view.state = states[view.number] if states else readings
            if state.failure:
                unsure.update(view.actuators)
            elif view.expiry < expiry:
                expiry = view.expiry
        return expiry

    def fallen(self, applied: list[float], time: float, now: float) -> list[float]:
        """Return `applied` as of `time`, where a watchdog that has run out by `now` decides."""
        actuators = self._actuators
        for view in self.each:
            if now >= view.expiry:
                held, applied = (
                    actuators.safe if time >= view.expiry else actuators.written,
                    applied[:],
                )
                for index in view.actuators:
                    applied[index] = held[index]
        return applied

    def written(self, sample: Sample, now: float, failure: str, delivery: Delivery | None) -> float:
        """Without a `delivery`, all was taken as sent, or with a `failure` nothing was.

        Return when the first watchdog runs out.
        """
        if delivery:
            self._take(delivery)
        elif failure:
            self._unwritten = set(range(len(self._names)))
        elif not self._shadow:
            self._actuators.written = list(sample.outputs)
            if self._unwritten or self._clamped:
                self._unwritten, self._clamped = set(), set()
        expiry = math.inf
        for view in self.each:
            view.write_failure = delivery.failures[view.number] if delivery else failure
            # The heartbeat of a slow device may have arrived as early as this.
            sent = now if view.unanswered_since is None else view.unanswered_since
            view.unanswered_since = sent if delivery and view.number in delivery.pending else None
            fed = not (view.state.failure or view.write_failure or sample.heartbeat is None)
            if fed and view.actuators and view.unanswered_since is None:
                view.expiry = sent + self._watchdog
            if view.expiry < expiry:
                expiry = view.expiry
        return expiry

    def _take(self, delivery: Delivery) -> None:
        written = self._actuators.written = self._actuators.written[:]
        for index, (taken, problem) in enumerate(
            zip(delivery.taken, delivery.problems, strict=True)
        ):
            if math.isnan(taken):
                if problem:
                    self._unwritten.add(index)
                continue
            written[index] = taken
            self._unwritten.discard(index)
            if problem in ("", UNCONFIRMED):
                self._clamped.discard(index)
            elif index not in self._clamped:
                self._clamped.add(index)
                self._tell("warning", self._names[index], problem)
