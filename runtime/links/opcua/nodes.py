"""Finds each tag's node and type. Both can change whenever the PLC gets a new program."""

from dataclasses import dataclass

from asyncua import ua

from ....config.errors import InputError
from ....config.schema.raw_numbers import RawFormat
from ....config.schema.tag_checks import fitted, is_written
from ....config.schema.tags import OpcuaTag, parse_node
from ..core.transport import Wiring
from .requests import VALUE, Requests, complaint, content, node_id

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
_FACTS = (VALUE, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel)


@dataclass
class Node:
    id: ua.NodeId
    index: int | None
    fault: str = ""
    kind: ua.VariantType | None = None  # if it can be used
    format: RawFormat | None = None
    in_parts: bool = False  # the server can write one value of this array


async def find_nodes(requests: Requests, wiring: Wiring) -> dict[str, Node]:
    array = ua.ReadValueId(node_id(ua.ObjectIds.Server_NamespaceArray, 0), VALUE)
    uris = content((await requests.read([array]))[0]) or []
    nodes = {name: _located(tag, uris) for name, tag in wiring.tags.items()}
    wanted = [ua.ReadValueId(node.id, fact) for node in nodes.values() for fact in _FACTS]
    facts = iter(await requests.read(wanted))
    settings = wiring.rig.settings
    for name, node in nodes.items():
        tag, written = wiring.tags[name], wiring.writes and is_written(settings, name)
        value, data_type, access = next(facts), next(facts), next(facts)
        try:
            kind = _number_type(value, data_type, tag.index)
            stored = RawFormat.of(RAW_TYPES[kind], tag.scale, tag.offset)
            node.format, node.kind = fitted(settings, name, stored, tag.invert), kind
            _check_access(content(access), tag.readable, written)
        except InputError as error:
            node.fault = node.fault or error.problem
        if written and node.kind and node.index is not None:
            # A server that ignores the range would put one value in place of the whole array.
            (part,) = await requests.read([ua.ReadValueId(node.id, VALUE, str(node.index))])
            node.in_parts = isinstance(values := content(part), list) and len(values) == 1
    return nodes


def _located(tag: OpcuaTag, uris: list[str]) -> Node:
    namespace, identifier = parse_node(tag.node)
    if isinstance(namespace, int):
        return Node(node_id(identifier, namespace), tag.index)
    if namespace in uris:
        return Node(node_id(identifier, uris.index(namespace)), tag.index)
    fault = f"the server has no namespace {namespace}, only {', '.join(uris)}"
    return Node(node_id(identifier, len(uris)), tag.index, fault)  # which cannot exist


def _number_type(value: ua.DataValue, data_type: ua.DataValue, index: int | None) -> ua.VariantType:
    if problem := complaint(data_type.StatusCode):
        raise InputError(f"the server has no such variable ({problem})")
    declared, variant = content(data_type), value.Value
    held = variant.Value if variant else None
    if index is None and isinstance(held, list):
        raise InputError("the node holds an array, so the tag needs an `index`")
    if index is not None and held is not None:
        if not isinstance(held, list) or any(isinstance(part, list) for part in held):
            raise InputError("the tag has an `index`, but the node holds no simple array")
        if index >= len(held):
            raise InputError(f"the array has {len(held)} values, and `index` counts from 0")
    for kind in RAW_TYPES:
        if declared == node_id(kind.value, 0):
            return kind
    # A vendor's own type, such as WORD, travels as a standard one.
    if variant and variant.VariantType in RAW_TYPES:
        return variant.VariantType
    raise InputError("the node holds no number")


def _check_access(level: int | None, read: bool, written: bool) -> None:
    if level is not None and read and not level & 1:
        raise InputError("this user may not read the node")
    if level is not None and written and not level & 2:
        raise InputError("this user may not write to the node")
