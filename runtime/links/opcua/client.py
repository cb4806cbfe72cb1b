"""The OPC UA client: finds each tag's node and type, then reads and writes in batches."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from asyncua import ua

from ....config.errors import InputError
from ....config.schema.raw_numbers import RawFormat
from ....config.schema.rig import RigSettings
from ....config.schema.tag_checks import fitted, is_written
from ....config.schema.tags import OpcuaTag, parse_node
from ..core.contract import LinkError
from ..core.transport import Names, Raw
from .session import Session

RAW_TYPES = {
    ua.VariantType.Boolean: "bit",
    ua.VariantType.SByte: "int8",
    ua.VariantType.Byte: "uint8",
    ua.VariantType.Int16: "int16",
    ua.VariantType.UInt16: "uint16",
    ua.VariantType.Int32: "int32",
    ua.VariantType.UInt32: "uint32",
    ua.VariantType.Int64: "int64",
    ua.VariantType.UInt64: "uint64",
    ua.VariantType.Float: "float32",
    ua.VariantType.Double: "float64",
}
_VALUE = ua.AttributeIds.Value
_FACTS = (_VALUE, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel)
_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
_UNKNOWN = "BadNodeIdUnknown"


def node_id(identifier: Any, namespace: int) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)


class OpcuaTransport:
    def __init__(
        self, session: Session, settings: RigSettings, tags: Mapping[str, OpcuaTag], writes: bool
    ) -> None:
        self.formats = {n: RawFormat.of("float64", t.scale, t.offset) for n, t in tags.items()}
        self.ended = session.ended
        self.abort, self.close = session.abort, session.close
        self._session, self._settings, self._tags = session, settings, tags
        self._writes = writes
        self._nodes: dict[str, ua.NodeId] = {}
        self._types: dict[str, ua.VariantType] = {}  # of the tags that can be used
        self._faults: dict[str, str] = {}
        self._reads: dict[Names, list[ua.ReadParameters]] = {}
        self._most_read = self._most_written = 1
        self._moved = False  # a node has gone missing, as during a download to the PLC

    async def connect(self) -> None:
        await self._session.connect()
        self._most_read = 1
        limits = await self._fetch(self._batches([(node_id(i, 0), _VALUE) for i in _LIMITS]))
        self._most_read, self._most_written = (_content(n) or sys.maxsize for n in limits)
        await self._find_nodes()

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        return {name: self._faults[name] for name in names if name in self._faults}

    async def read(self, names: Names) -> Raw:
        if self._moved:
            await self._find_nodes()
        if (batches := self._reads.get(names)) is None:
            batches = self._reads[names] = self._batches([(self._nodes[n], _VALUE) for n in names])
        raws, bad = [], {}
        for name, result in zip(names, await self._fetch(batches), strict=True):
            raw = _content(result)
            if not isinstance(raw, float | int):
                raw, bad[name] = math.nan, _complaint(result) or "not a number"
                self._moved |= bad[name] == _UNKNOWN
            raws.append(raw)
        return raws, bad

    async def write(self, names: Names, raws: Sequence[float]) -> None:
        refused = [f"{name}: {self._faults[name]}" for name in names if name not in self._types]
        usable, values = [], []
        for name, raw in zip(names, raws, strict=True):
            if kind := self._types.get(name):
                variant = ua.Variant(bool(raw) if kind is ua.VariantType.Boolean else raw, kind)
                # Many PLCs refuse a value that comes with a status or a timestamp.
                value = ua.DataValue(variant, StatusCode=None)
                usable.append(name)
                values.append(ua.WriteValue(self._nodes[name], _VALUE, Value=value))
        results: list[ua.StatusCode] = []
        for start in range(0, len(values), self._most_written):
            batch = values[start : start + self._most_written]
            results += await self._session.write(ua.WriteParameters(batch))
        for name, status in zip(usable, results, strict=True):
            if status.value >> 30:
                refused.append(f"{name}: {status.name}")
        if refused:
            self._moved = True
            raise LinkError(f"writing {refused[0]}")

    async def _find_nodes(self) -> None:
        """Namespace indexes and types can change whenever the PLC gets a new program."""
        array = node_id(ua.ObjectIds.Server_NamespaceArray, 0)
        uris = _content((await self._fetch(self._batches([(array, _VALUE)])))[0]) or []
        nodes, faults, types = {}, {}, {}
        for name, tag in self._tags.items():
            namespace, identifier = parse_node(tag.node)
            if isinstance(namespace, int):
                nodes[name] = node_id(identifier, namespace)
            elif namespace in uris:
                nodes[name] = node_id(identifier, uris.index(namespace))
            else:
                nodes[name] = node_id(identifier, len(uris))  # which cannot exist
                faults[name] = f"the server has no namespace {namespace}, only {', '.join(uris)}"
        wanted = [(node, fact) for node in nodes.values() for fact in _FACTS]
        facts = iter(await self._fetch(self._batches(wanted)))
        for name, tag in self._tags.items():
            value, data_type, access = next(facts), next(facts), next(facts)
            try:
                kind = _number_type(value, data_type)
                stored = RawFormat.of(RAW_TYPES[kind], tag.scale, tag.offset)
                self.formats[name], types[name] = fitted(self._settings, name, stored), kind
                _check_access(_content(access), self._writes and is_written(self._settings, name))
            except InputError as error:
                faults.setdefault(name, error.problem)
        self._nodes, self._types, self._faults = nodes, types, faults
        self._reads, self._moved = {}, False

    def _batches(self, wanted: list[tuple[ua.NodeId, ua.AttributeIds]]) -> list[ua.ReadParameters]:
        items = [ua.ReadValueId(node, attribute) for node, attribute in wanted]
        return [
            ua.ReadParameters(0.0, ua.TimestampsToReturn.Neither, items[i : i + self._most_read])
            for i in range(0, len(items), self._most_read)
        ]

    async def _fetch(self, batches: list[ua.ReadParameters]) -> list[ua.DataValue]:
        return [result for batch in batches for result in await self._session.read(batch)]


def _complaint(result: ua.DataValue) -> str:
    """Return the name of a status that is bad or uncertain."""
    status = result.StatusCode
    return ua.StatusCode(status.value & 0xFFFF0000).name if status and status.value >> 30 else ""


def _content(result: ua.DataValue) -> Any:
    return None if result.Value is None or _complaint(result) else result.Value.Value


def _number_type(value: ua.DataValue, data_type: ua.DataValue) -> ua.VariantType:
    if complaint := _complaint(data_type):
        raise InputError(f"the server has no such variable ({complaint})")
    declared, variant = _content(data_type), value.Value
    if variant and variant.is_array:
        raise InputError("the node holds an array, not one number")
    for kind in RAW_TYPES:
        if declared == node_id(kind.value, 0):
            return kind
    # A vendor's own type, such as WORD, travels as a standard one.
    if variant and variant.VariantType in RAW_TYPES:
        return variant.VariantType
    raise InputError("the node holds no number")


def _check_access(level: int | None, written: bool) -> None:
    if level is not None and not level & 1:
        raise InputError("this user may not read the node")
    if level is not None and written and not level & 2:
        raise InputError("this user may not write to the node")
