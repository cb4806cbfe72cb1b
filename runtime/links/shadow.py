"""The link of a shadow run, which watches what another master does."""

from collections.abc import Mapping, Sequence

from ..rig.rig import Rig
from .core.address import Address
from .plc import PlcLink


class ShadowLink(PlcLink):
    """Reads an actuator's own tag at every scan, where it has no read-back. It cannot write."""

    def __init__(self, rig: Rig, address: Address | Mapping[str, Address]) -> None:
        super().__init__(rig, address, shadow=True)

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> None:
        raise RuntimeError("a shadow run must not write")
