"""The nodes of an OPC UA server, and its security."""

import base64
import re
import uuid
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from ...settings import PositiveDuration, refuse
from .common import DeviceSettings, Tag, Whole

_NODE_ID = re.compile(r"(?:ns\s*=\s*(\d+)\s*;|nsu\s*=\s*([^;]+?)\s*;)?\s*([isgb])\s*=\s*(.+)")


class NodeName(NamedTuple):
    namespace: int | str  # an index or a URI
    identifier: int | str | uuid.UUID | bytes


def parse_node(text: str) -> NodeName:
    """Read an OPC UA node id, keeping its quotes. Raises ValueError."""
    try:
        if match := _NODE_ID.fullmatch(text.strip()):
            index, uri, kind, name = match.groups()
            namespace = uri.replace("%3B", ";") if uri else int(index or 0)
            if int(index or 0) < 2**16 and (kind != "i" or 0 <= int(name) < 2**32):
                if kind == "b":
                    return NodeName(namespace, base64.b64decode(name, validate=True))
                return NodeName(namespace, {"i": int, "s": str, "g": uuid.UUID}[kind](name))
    except ValueError:
        pass
    raise ValueError(f"{text!r} is no node id. Write one such as 'ns=3;i=7' or 'nsu=urn:lab;s=T'")


def _node_id(text: str) -> str:
    parse_node(text)
    return text.strip()


class OpcuaTag(Tag):
    node: Annotated[str, AfterValidator(_node_id)] = Field(description="The id of the node.")
    index: Annotated[Whole, Field(ge=0)] | None = Field(
        default=None, description="Which value of an array, counted from 0."
    )
    stale_after: PositiveDuration | None = Field(
        default=None, description="A value whose source timestamp is older than this is bad."
    )

    def _whereabouts(self) -> list[str]:
        return [self.node] + [f"index {self.index}"] * (self.index is not None)

    @model_validator(mode="before")
    @classmethod
    def _text_is_the_node(cls, given: Any) -> Any:
        return {"node": given} if isinstance(given, str) else given


class OpcuaSettings(DeviceSettings):
    protocol = "opcua"
    schemes = ("opc.tcp",)

    security: Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        Field(default="none", description="The security policy, as the PLC's own tool names it.")
    )
    security_mode: Literal["sign-and-encrypt", "sign"] = Field(
        default="sign-and-encrypt", description='"sign" is for a server that does not encrypt.'
    )
    server_certificate: str | None = Field(
        default=None,
        description="The only server to trust: a certificate file, or a SHA-256 fingerprint.",
    )
    tags: dict[str, OpcuaTag] = Field(default_factory=dict, description="Each signal's node.")

    def occupied(self, tag: OpcuaTag, is_written: bool) -> Sequence[Hashable]:
        return [(parse_node(tag.node), tag.index)]

    @model_validator(mode="after")
    def _security_is_on(self) -> Self:
        remedy = 'Add `security = "Basic256Sha256"`.'
        if self.server_certificate and self.security == "none":
            problem = "without security, the server's certificate proves nothing"
            raise refuse("server_certificate", problem, remedy)
        if self.security_mode == "sign" and self.security == "none":
            raise refuse("security_mode", "without security, nothing is signed", remedy)
        return self
