"""The true plant behind its devices' watchdogs: the same for `sim` and for the virtual PLC."""

import math
from collections.abc import Sequence

from ...config.schema.devices import Device, devices_of
from ...config.schema.tags import CLAIM, HEARTBEAT, REMOTE
from ..rig.rig import Rig
from .faults import Fault
from .lender import Lender
from .plant import SimulatedPlant


class GuardedDevice(Lender):
    def __init__(self, device: Device, rig: Rig, timeout: float) -> None:
        # The sole device of a rig is a PLC with a watchdog, whatever its map leaves out.
        implied = () if device.url or CLAIM in device.status_tags else (HEARTBEAT,)
        super().__init__(device.status_tags.union(implied), timeout)
        self.device, self.name = device, device.name
        self.sensors = [list(rig.sensors).index(name) for name in device.sensors]
        self.actuators = [list(rig.actuators).index(name) for name in device.actuators]
        self.withholds_reply = False  # to the latest write; whoever would send it clears this


class GuardedPlant(SimulatedPlant):
    """Each device takes outputs as its `Lender` says. Its own control leaves them where they are.

    `protocol` chooses between the maps of a rig that has both `[modbus]` and `[opcua]`.
    """

    def __init__(
        self, rig: Rig, seed: int = 0, watchdog: float | None = None, protocol: str | None = None
    ) -> None:
        super().__init__(rig, seed)
        self.rig = rig
        self.arrivals: dict[int, float] | None = None  # if set, gets each value that is written
        self.devices = [
            GuardedDevice(device, rig, watchdog or rig.watchdog)
            for device in devices_of(rig.settings, protocol).values()
        ]
        self._settings = list(rig.actuators.values())
        self._expires_at = math.inf  # no watchdog runs out before this

    def catch_up(self, time: float) -> None:
        """Move on to `time`, and let watchdogs run out on the way. Raises SimulationError."""
        while time >= self._expires_at:
            self.advance(self._expires_at)
            for device in self.devices:
                if device.expires_at <= self._expires_at:
                    device.expire()
                    self._settle(device)
                    holds = "is in local" if device.local else "holds the safe values"
                    self.tell(
                        "watchdog", f"the heartbeat has stopped; {device.device.title} {holds}"
                    )
            self._expires_at = min(device.expires_at for device in self.devices)
        self.advance(time)

    def receive(
        self, device: GuardedDevice, values: Sequence[float], only: int | None = None
    ) -> None:
        """Take a write of all of a device's actuators, or `only` of one, out of all the rig's."""
        if self.faults.link:
            on_link = self.faults.on_link
            device.withholds_reply = on_link(
                "write-dropped", "write-unconfirmed", device=device.name
            )
            if on_link("write-dropped", device=device.name):
                return
        written = device.actuators if only is None else (only,)
        if self.arrivals is not None:
            self.arrivals.update((index, values[index]) for index in written)
        if device.remote:
            if len(written) < len(values):
                values = [values[i] if i in written else v for i, v in enumerate(self.commanded)]
            self.actuate(values)

    def beat(self, device: GuardedDevice, heartbeat: float) -> bool:
        """Take a write of the heartbeat, and return whether it has changed."""
        was_held = device.expired or not device.armed
        if not device.beat(heartbeat, self.time):
            return False
        if device.expires_at < self._expires_at:
            self._expires_at = device.expires_at
        if was_held and device.remote:
            self.tell(
                "watchdog", f"the heartbeat is back; {device.device.title} takes outputs again"
            )
        return True

    def claim(self, device: GuardedDevice, claim: bool) -> None:
        device.set_claim(claim, self.time)
        self._expires_at = min(self._expires_at, device.expires_at)

    def select(self, device: GuardedDevice, local: bool) -> None:
        """Turn a device's local/remote selector."""
        device.local = local
        self._settle(device)

    def restart(self, device: GuardedDevice) -> None:
        device.restart()
        self._make_safe(device)

    def _settle(self, device: GuardedDevice) -> None:
        if device.in_charge(self.time) == "safe":
            self._make_safe(device)

    def _make_safe(self, device: GuardedDevice) -> None:
        values = list(self.commanded)
        for index in device.actuators:
            values[index] = self._settings[index].safe_from(values[index])
        self.actuate(values)

    def _strike(self, fault: Fault) -> None:
        for device in self.devices:
            if fault.kind == "plc-restart" and fault.reaches(device.name):
                self.restart(device)
            elif fault.kind == "plc-local" and fault.reaches(device.name):
                # Without `device`, it means the PLCs that have a selector, if any has.
                selectors = [one for one in self.devices if REMOTE in one.device.status_tags]
                if fault.event.device or device in selectors or not selectors:
                    self.select(device, local=True)

    def _mend(self, fault: Fault) -> None:
        for device in self.devices if fault.kind == "plc-local" else ():
            if device.local and not any(other.reaches(device.name) for other in self.faults.plc):
                self.select(device, local=False)
