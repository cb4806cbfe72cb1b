"""The virtual PLC's program: the true plant behind the named tags of each device."""

import asyncio
import math
from collections.abc import Callable

from ....config.schema.devices import Device
from ....config.schema.tags import (
    ALARM,
    CLAIM,
    EXPIRED,
    HEARTBEAT,
    PLC_HEARTBEAT,
    PLC_WATCHDOG,
    READBACK,
    REMOTE,
    TRIP,
)
from ...execution.clocks import WallClock
from ...links.core import tag_map
from ...links.core.contract import SimulationError
from ...rig.rig import Rig
from ...signals import HEARTBEAT_LIMIT, Event, scan_time
from ..guarded_plant import GuardedDevice, GuardedPlant

_IDLE_CYCLE = 0.05  # wall seconds
# `trip` stands in for an emergency stop, and `remote` for the local/remote selector.
_WRITTEN = (HEARTBEAT, ALARM, CLAIM, TRIP, REMOTE)


class VirtualPlc:
    """Values are in the rig's units, and NaN when bad. A server calls `cycle` before each request.

    With `[devices]`, a status tag is named `DEVICE.TAG`. The plant stands still until `start` or
    the first write. In `lockstep` it moves one scan for each change of the sole device's heartbeat,
    or else of `tag_map.STEP`, and no time passes for a watchdog to count.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        speed: float = 1.0,
        lockstep: bool = False,
        seed: int = 0,
        tell: Callable[[Event], None] = lambda event: None,
        protocol: str | None = None,
    ) -> None:
        self.rig, self.speed = rig, speed
        # Stalls of the host take wall time however fast the plant runs.
        watchdog = math.inf if lockstep else rig.watchdog * max(speed, 1.0)
        self.plant = GuardedPlant(rig, seed, watchdog, protocol)
        self._lockstep, self._tell = lockstep, tell
        self._clock, self._started = WallClock(speed), False
        self._steps = self._told = 0
        self._failure: SimulationError | None = None
        self._actuators = {
            name: (list(rig.actuators).index(name), one)
            for one in self.plant.devices
            for name in one.device.actuators
        }
        self._truth = tag_map.truth_tags(rig)
        self._values: dict[str, float] = {tag_map.IDENTITY: tag_map.VIRTUAL_PLC, tag_map.STEP: 0}
        self._status: dict[str, tuple[str, GuardedDevice]] = {}
        for one in self.plant.devices:
            prefix = f"{one.name}." * bool(one.device.url)
            for tag in (*_WRITTEN, EXPIRED, PLC_HEARTBEAT, PLC_WATCHDOG, tag_map.ECHO):
                if tag not in (*rig.sensors, *rig.actuators):
                    self._status[prefix + tag] = tag, one
        self._values |= dict.fromkeys(self._status, 0)
        self._advance(0.0)

    def start(self) -> None:
        if not self._started:
            self._started = True
            self._clock.start()

    def power_up(self) -> None:
        """Start as real PLCs with the handshake do: at the safe values, until a heartbeat."""
        for one in self.plant.devices:
            if one.device.status_tags & {CLAIM, REMOTE}:
                self.plant.restart(one)
        self.start()

    async def run(self) -> None:
        """Keep the plant and the watchdog going between requests. Raises SimulationError."""
        while not self._failure:
            self.cycle()
            await asyncio.sleep(_IDLE_CYCLE)
        raise self._failure

    def cycle(self) -> None:
        """Bring the plant up to the clock."""
        if self._started and not self._lockstep:
            self._advance(self._clock.now())

    def read(self, name: str) -> float:
        """Raises SimulationError once the plant cannot go on."""
        if self._failure:
            raise self._failure
        if actuator := self._actuators.get(name.removesuffix(READBACK)):
            found = self.plant.actuators
            return (self.plant.faults.read_back(found) if READBACK in name else found)[actuator[0]]
        if name not in self._status:
            return self._values[name]
        tag, one = self._status[name]
        if tag == PLC_HEARTBEAT:
            self._values[name] = (self._values[name] + 1) % (HEARTBEAT_LIMIT + 1)
        shown = {CLAIM: one.claim, REMOTE: one.remote, EXPIRED: one.expired}
        shown_too = {HEARTBEAT: one.heartbeat, tag_map.ECHO: one.heartbeat}
        return (shown | shown_too | {PLC_WATCHDOG: self.rig.watchdog}).get(tag, self._values[name])

    def accepts(self, name: str) -> bool:
        """Whether a client may write the tag."""
        if name in self._status:
            return self._status[name][0] in _WRITTEN
        return name in self._actuators or name == tag_map.STEP

    def write(self, name: str, value: float) -> None:
        """Take a finite value. An actuator stops at the end of its range."""
        self.start()
        plant = self.plant
        if name in self._actuators:
            (index, one), (low, high) = self._actuators[name], self.rig.actuators[name].range
            outputs = list(plant.commanded)
            outputs[index] = min(max(value, low), high)
            plant.receive(one, outputs, only=index)
            return
        tag, one = self._status.get(name, (name, plant.devices[0]))
        moves, self._values[name] = tag == tag_map.STEP and value != self._values[name], value
        if tag == CLAIM:
            plant.claim(one, bool(value))
        elif tag == REMOTE:
            plant.select(one, local=not value)
        elif tag == HEARTBEAT:
            moves = plant.beat(one, value) and not one.device.url
        if moves and self._lockstep:
            self._steps += 1
            self._advance(scan_time(self._steps, self.rig.period))

    def _advance(self, time: float) -> None:
        if self._failure:
            return
        try:
            self.plant.catch_up(time)
        except SimulationError as error:
            self._failure = error
            return
        readings = self.plant.measure()
        self._values.update(zip(self.rig.sensors, readings.values, strict=True))
        self._values.update(zip(self._truth, readings.truth, strict=True))
        for event in self.plant.events[self._told :]:
            self._told += 1
            self._tell(event)


class DevicePort:
    """One device's view of the virtual PLC: what a protocol's server serves."""

    def __init__(self, plc: VirtualPlc, device: Device, shares_a_line: bool = False) -> None:
        self.rig, self.settings, self.key = plc.rig, device.settings, device.key
        self.tags = tag_map.tags_of(plc.rig, device, virtual=not device.url)
        self.fingerprint = tag_map.fingerprint(plc.rig, device)
        self.cycle = plc.cycle
        self._plc, self._name, self._shares_a_line = plc, device.name, shares_a_line
        self._names = {tag: f"{device.name}.{tag}" for tag in device.status_tags if device.url}

    @property
    def silent(self) -> bool:
        """On a line of its own, the network in front of it fails in its place."""
        return self._shares_a_line and self._plc.plant.faults.is_down(self._name)

    def read(self, name: str) -> float:
        return self._plc.read(self._names.get(name, name))

    def accepts(self, name: str) -> bool:
        return self._plc.accepts(self._names.get(name, name))

    def write(self, name: str, value: float) -> None:
        self._plc.write(self._names.get(name, name), value)
