"""The link to one device: between its tags and the rig's signals."""

import math
from collections.abc import Mapping, Sequence

from ...config.schema.devices import Device
from ...config.schema.tags import (
    ALARM,
    CLAIM,
    EXPIRED,
    HEARTBEAT,
    PLC_HEARTBEAT,
    READBACK,
    REMOTE,
    TRIP,
)
from ..rig.rig import Rig
from ..scan.actuators import follow_within
from ..signals import GOOD, UNCONFIRMED, UNREADABLE, DeviceState
from .core.address import Address
from .core.station import Station
from .core.tag_map import tags_of

_INTERLOCKS = (TRIP, PLC_HEARTBEAT, REMOTE, EXPIRED)  # the device fails while one cannot be seen
_SOUND = DeviceState()


class DeviceLink:
    """Tells its stations what to ask and send, and makes sense of what they bring back.

    In `shadow` another controller sets the outputs, so each read takes them from their tags.
    `extra` names further tags to read into `heard`.
    """

    def __init__(
        self,
        rig: Rig,
        device: Device,
        address: Address,
        stations: Sequence[Station],
        shadow: bool,
        extra: Sequence[str] = (),
    ) -> None:
        self.device, self.address, self.stations = device, address, stations
        self.tags = tags_of(rig, device, virtual=False)
        self.station_of = {name: station for station in stations for name in station.tags}
        self.heard: Mapping[str, float] = {}  # the latest values
        self.remarks: list[tuple[str, str]] = []  # on the takeover: actuator and message
        self.unclaimed = False  # for the next write
        self._settings = rig.actuators
        self._sensors = [(list(rig.sensors).index(name), name) for name in device.sensors]
        # In the default map, an actuator's tag is its read-back too.
        own = shadow or not device.settings.tags
        self._actuators = [
            (index, name, name if own and name + READBACK not in self.tags else name + READBACK)
            for index, name in enumerate(rig.actuators)
            if name in device.actuators
        ]
        self._status = [name for name in _INTERLOCKS if name in device.status_tags]
        self._flags = {name: self.station_of[name] for name in device.status_tags & {ALARM, CLAIM}}
        self._beating = self.station_of.get(HEARTBEAT)
        self._vital = {self.station_of[name] for name in (*self._status, *device.actuators)}
        self._taken_over = self._was_local = self._closed = False
        self._write_failures = dict.fromkeys(stations, "")

        scanned = [*device.sensors, *(tag for *_, tag in self._actuators), *self._status, *extra]
        # A PLC in local shows in the output tags where its own control has put them.
        scanned += device.actuators if REMOTE in self._status else ()
        for station in stations:
            tags = station.tags
            # A text tag's `ask` is its read-back already.
            outputs = [n for n in device.actuators if tags.get(n) is not tags.get(n + READBACK)]
            wanted = dict.fromkeys((*scanned, *outputs))
            station.with_outputs = tuple(n for n in wanted if n in tags and tags[n].readable)
            station.scanned = tuple(name for name in station.with_outputs if name in scanned)

    def resolution(self, actuator: str) -> float:
        tags = [tag for tag in (actuator, actuator + READBACK) if tag in self.station_of]
        formats = (self.station_of[tag].transport.formats[tag] for tag in tags)
        return max(stored.step(self._settings[actuator].range) for stored in formats)

    def collect(
        self, values: list[float], statuses: list[str], readbacks: list[float]
    ) -> DeviceState:
        """Fill in its signals from the latest reads, unless nothing answered."""
        first = self.stations[0]
        heard, bad, failure = first.values, first.bad, first.failure
        stale, first.is_news = not (first.is_news or failure), False
        if self.stations[1:]:
            heard, bad, stale, failure = self._merged(stale)
        elif failure:
            heard = {}
        if failure and not heard:
            return DeviceState(failure)
        self.heard = heard
        for index, name in self._sensors:
            values[index], statuses[index] = heard[name], bad.get(name, GOOD)
        local = REMOTE in self._status and not heard[REMOTE]
        for index, name, tag in () if stale else self._actuators:
            found = heard.get(tag)
            back = math.nan if found is None else found if math.isfinite(found) else UNREADABLE
            if math.isfinite(own := heard.get(name, math.nan)):
                back = self._position(name, own, back, local)
            readbacks[index] = back
        self._taken_over, self._was_local = True, local or (stale and self._was_local)
        if not (self._status or failure or stale):
            return _SOUND
        unseen = next((f"{name}: {bad[name]}" for name in self._status if name in bad), "")
        if failure or unseen:
            return DeviceState(failure or unseen)
        status = {name: heard[name] for name in self._status}
        trip, expired = bool(status.get(TRIP)), bool(status.get(EXPIRED))
        remote = not local if REMOTE in status else None
        return DeviceState("", trip, status.get(PLC_HEARTBEAT), remote, expired, stale)

    def order(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool
    ) -> None:
        """Lay out the next write. The claim follows the outputs, and the heartbeat both."""
        for station in self.stations:
            station.order, station.closing = {}, closing
            if closing:  # from here on the output tags must bear the safe values out
                station.scanned, self._closed = station.with_outputs, True
        for index, name, _ in self._actuators:
            self.station_of[name].order[name] = outputs[index]
        for name, station in self._flags.items():
            station.order[name] = alarm if name == ALARM else not self.unclaimed
        if self._beating:
            self._beating.heartbeat = heartbeat
        self.unclaimed = False

    def was_obeyed(self) -> bool:
        """Whether all of the latest order was taken as sent, which is nearly always."""
        for station in self.stations:
            receipt = station.receipt
            if (
                not receipt
                or receipt.doubts
                or receipt.failure
                or receipt.sent is not station.order
            ):
                return False
        return True

    def report(self, taken: list[float], problems: list[str]) -> tuple[str, bool]:
        """Fill in what its actuators took. Return any failure, and whether an answer is due."""
        for index, name, _ in self._actuators:
            station = self.station_of[name]
            if not (receipt := station.receipt):
                continue
            sent, doubt = receipt.sent[name], receipt.doubts.get(name)
            if doubt is None or doubt.kind == "unconfirmed":
                taken[index], problems[index] = sent, UNCONFIRMED if doubt else ""
            elif doubt.kind == "changed" and math.isfinite(doubt.raw):
                taken[index] = station.transport.formats[name].value(doubt.raw)
                problems[index] = f"its device took {taken[index]:.6g} in place of {sent:.6g}"
            else:
                problems[index] = doubt.reason
        pending = False
        for station in self.stations:
            if station.receipt:
                self._write_failures[station] = station.receipt.failure
            else:
                pending |= bool(station.order) or station is self._beating
        return next(filter(None, self._write_failures.values()), ""), pending

    def _merged(self, stale: bool) -> tuple[dict[str, float], dict[str, str], bool, str]:
        """A silent unit spoils its own tags, and fails the device only if it is a vital one."""
        heard: dict[str, float] = {}
        bad: dict[str, str] = {}
        for station in self.stations:
            heard |= dict.fromkeys(station.scanned, math.nan) if station.failure else station.values
            bad |= (
                dict.fromkeys(station.scanned, station.failure) if station.failure else station.bad
            )
        for station in self.stations[1:]:
            stale, station.is_news = stale or not (station.is_news or station.failure), False
        silent = [station for station in self.stations if station.failure]
        if silent and all(station.failure or not station.values for station in self.stations):
            return {}, {}, False, silent[0].failure
        return heard, bad, stale, next((s.failure for s in silent if s in self._vital), "")

    def _position(self, name: str, own: float, back: float, local: bool) -> float:
        """Choose between what an actuator's own tag holds, and its read-back."""
        if self._closed:
            return own if math.isnan(back) else back
        if (
            not self._taken_over
            and follow_within(self._settings[name]) < abs(back - own) < math.inf
        ):
            found = f"its tag holds {own:g} and its read-back {back:g}, so it starts from there"
            self.remarks.append((name, found))
            return back
        if local or self._was_local:
            return back if math.isfinite(back) else own
        return own if self.station_of[name].afresh else back
