"""Puts a virtual PLC on the network."""

from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

from ....config.errors import InputError
from ...links.core.address import Address
from ...links.core.tag_map import fingerprint, tags_of
from ...links.core.transport import reason
from .network import relayed
from .ports import serving_for
from .program import VirtualPlc


class _Port:
    silent = False

    def __init__(self, plc: VirtualPlc, address: Address) -> None:
        self.rig, self.key = plc.rig, (address.protocol,)
        self.settings = getattr(plc.rig.settings, address.protocol)
        self.tags = tags_of(plc.rig, address.protocol, virtual=True)
        self.fingerprint = fingerprint(plc.rig, address.protocol)
        self.cycle, self.accepts = plc.cycle, plc.accepts
        self.read, self.write = plc.read, plc.write


@asynccontextmanager
async def served(plc: VirtualPlc, addresses: Iterable[Address]) -> AsyncIterator[list[Address]]:
    """Yield the addresses, with a free port in place of each 0. Raises InputError."""
    has_faults = any(event.strikes == "link" for event in plc.rig.settings.simulation.events)
    async with AsyncExitStack() as servers:
        listening = []
        for address in addresses:
            if address.host == "localhost":  # its two addresses would each get their own port
                address = replace(address, host="127.0.0.1")
            if has_faults and address.serial:
                problem = f"the link faults of [simulation] events cannot strike {address}"
                raise InputError(problem, "Serve over TCP, or remove them.", ("--serve",))
            try:
                inner = replace(address, host="127.0.0.1", port=0) if has_faults else address
                with plc.rig.document.blamed():
                    serving = serving_for(address.protocol)([_Port(plc, address)], inner)
                    bound = await servers.enter_async_context(serving)
                if has_faults:
                    bound = await servers.enter_async_context(relayed(plc, address, bound))
                listening.append(bound)
            except OSError as error:
                remedy = "Choose another port, or 0 for a free one, at an address of this computer."
                remedy = "Check the serial device and its settings." if address.serial else remedy
                problem = f"{address} cannot be served ({reason(error)})"
                raise InputError(problem, remedy, ("--serve",)) from None
        yield listening
