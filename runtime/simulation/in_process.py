"""The link to a simulated plant in this process."""

import math
from collections.abc import Sequence

from ...config.schema.tag_checks import stored_as
from ...config.schema.tags import EXPIRED, HANDSHAKE_TAGS, REMOTE, ModbusTag, TextTag
from ..execution.clocks import Clock
from ..links.core.contract import checked_read, checked_write
from ..links.plc import longest_wait, reply_timeout
from ..rig.rig import Rig
from ..signals import LINK_LOST, Delivery, DeviceState, Readings
from .guarded_plant import GuardedDevice, GuardedPlant


class InProcessLink:
    """Brings the plant up to the clock at each request. Its devices answer at the same time.

    Each has the time for a reply that `run` gives it, or else `timeout` seconds.
    """

    def __init__(self, plant: GuardedPlant, clock: Clock, timeout: float | None = None) -> None:
        self._plant, self._clock, self._devices = plant, clock, plant.devices
        self._timeouts = [timeout or reply_timeout(plant.rig, one.device) for one in plant.devices]
        self.resolutions: Sequence[float] = _switches(plant.rig)
        self._faults = plant.faults.link
        self._lends = any(
            one.device.status_tags.intersection(HANDSHAKE_TAGS) for one in plant.devices
        )
        self._unread: Sequence[str] = ()  # by device, why the last read failed
        self._unclaimed: set[int] = set()

    async def open(self) -> None:
        """There is nothing to connect."""

    async def read(self) -> Readings:
        plant = self._plant
        plant.catch_up(self._clock.now())
        readings = plant.measure()
        if not (self._faults or self._lends):
            self._unread = ()
            return readings
        self._unread = await self._await_replies()
        values, statuses = list(readings.values), list(readings.statuses)
        readbacks, states = list(readings.readbacks), []
        for device, failure in zip(self._devices, self._unread, strict=True):
            for index in device.sensors if failure else ():
                values[index], statuses[index] = math.nan, LINK_LOST
            for index in device.actuators if failure else ():
                readbacks[index] = math.nan
            states.append(DeviceState(failure) if failure else _state(device))
        truth = () if all(self._unread) else readings.truth
        return checked_read(Readings(values, statuses, readbacks, truth), states, plant.rig)

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> Delivery | None:
        plant, now = self._plant, self._clock.now()
        if now > plant.time:
            plant.catch_up(now)
        if self._faults or self._lends or self._unread:
            return await self._write_each(outputs, heartbeat)
        for device in self._devices:
            plant.receive(device, outputs)
            if heartbeat is not None:
                plant.beat(device, heartbeat)
        return None

    def drop_claim(self, device: int) -> None:
        self._unclaimed.add(device)

    async def hand_back(self) -> None:
        for device in self._devices:
            self._plant.claim(device, False)

    async def close(self) -> None:
        """There is nothing to disconnect."""

    async def _write_each(self, outputs: Sequence[float], heartbeat: int | None) -> Delivery | None:
        plant, unclaimed, self._unclaimed = self._plant, self._unclaimed, set()
        for number, device in enumerate(self._devices):
            if device.actuators and not plant.faults.is_down(device.name):
                plant.receive(device, outputs)
            if not (
                plant.faults.is_down(device.name)
                or plant.faults.on_link("write-dropped", device=device.name)
            ):
                plant.claim(device, number not in unclaimed)
        failures = await self._await_replies(writing=True)
        taken, problems = list(outputs), [""] * len(outputs)
        for number, (device, failure) in enumerate(zip(self._devices, failures, strict=True)):
            for index in device.actuators if failure else ():
                taken[index], problems[index] = math.nan, failure
            if heartbeat is not None and not (failure or (self._unread and self._unread[number])):
                plant.beat(device, heartbeat)
        return (
            checked_write(Delivery(taken, problems, failures), plant.rig) if any(failures) else None
        )

    async def _await_replies(self, writing: bool = False) -> list[str]:
        """Return by device why no reply came."""
        faults, failures, longest = self._plant.faults, [], 0.0
        for device, timeout in zip(self._devices, self._timeouts, strict=True):
            withheld, device.withholds_reply = device.withholds_reply, False
            if writing and not (device.actuators or device.device.status_tags):
                failures.append("")  # nothing is written to it
            elif withheld or faults.is_down(device.name):
                failures.append("connection lost")
            else:
                delay = faults.delay(device.name)
                longest = max(longest, min(delay, timeout))
                failures.append(f"no reply within {timeout:.3g} s" if delay >= timeout else "")
        if self._devices[1:]:
            longest = min(longest, longest_wait(self._plant.rig))
        if longest:
            await self._clock.approach(self._clock.now() + longest)
        return failures


def _switches(rig: Rig) -> list[float]:
    """Return the resolutions, if an actuator is on a coil or has `on` and `off`."""
    bits = {
        name
        for device in rig.settings.all_devices.values()
        for name, tag in device.settings.tags.items()
        if isinstance(tag, ModbusTag | TextTag) and stored_as(name, tag).type == "bit"
    }
    steps = [a.range[1] - a.range[0] if n in bits else 0.0 for n, a in rig.actuators.items()]
    return steps if any(steps) else []


def _state(device: GuardedDevice) -> DeviceState:
    tags = device.device.status_tags
    remote = device.remote if REMOTE in tags else None
    return DeviceState(remote=remote, expired=device.expired and EXPIRED in tags)
