"""The three ways to run a rig. Only the clock and the link differ."""

import os
from collections.abc import Callable

from ...config.errors import InputError
from ..designs.store import designed, stored_design
from ..execution.clocks import VirtualClock, WallClock
from ..execution.lifecycle import Out, RunSummary, execute
from ..execution.options import check_speed, given_duration, hil_protocol, simulated_duration
from ..execution.resumption import Resumption
from ..links.addresses import Urls, addresses_of, in_words
from ..links.shadow import ShadowLink
from ..links.sole import SoleLink
from ..operator import Operator
from ..records.location import check_free
from ..rig.rig import Rig
from ..signals import Event
from ..simulation.plant import truth_names
from ..simulation.plc import process as plc_process
from ..simulation.plc.program import VirtualPlc
from ..simulation.plc.server import addresses_to_serve, served
from ..simulation.script import scripted
from ..simulation.stalls import stalling
from ..simulation.virtual_time import simulate_designed
from .confirmation import refuse_guesses


def simulate(
    rig: Rig,
    *,
    duration: float | str | None = None,
    seed: int = 0,
    out: Out = None,
    overwrite: bool = False,
    auto: bool = True,
    operator: Operator | None = None,
    listen: bool = False,
) -> RunSummary:
    """Run against the simulated plant in virtual time, designing first if need be.

    `listen` lets `ctl` operate it. Raises InputError. A trip is a result, not an error.
    """
    seconds = simulated_duration(rig, duration)
    return simulate_designed(
        designed(rig),
        seconds,
        out,
        seed,
        auto,
        overwrite=overwrite,
        operator=operator,
        listen=listen,
    )


async def hil(
    rig: Rig,
    over: str = "modbus",
    *,
    speed: float = 1.0,
    lockstep: bool = False,
    duration: float | str | None = None,
    seed: int = 0,
    out: Out = None,
    overwrite: bool = False,
    auto: bool = True,
    operator: Operator | None = None,
) -> RunSummary:
    """Start a virtual PLC on loopback, and run against it `over` "modbus" or "opcua".

    Each of `[devices]` gets a port of its own, and keeps its protocol.
    The plant runs at `speed` times the wall clock, or in `lockstep` one scan for each heartbeat.
    Raises InputError. A trip is a result, not an error.
    """
    protocol = hil_protocol(rig, over, speed, lockstep)
    seconds = simulated_duration(rig, duration)
    check_free(out, overwrite)
    rig = designed(rig)
    async with plc_process.started(
        rig, protocol, speed=speed, lockstep=lockstep, seed=seed
    ) as link:
        clock = VirtualClock() if lockstep else WallClock(speed)
        return await execute(
            rig,
            stalling(link, rig, clock),
            clock,
            about={
                "command": "hil",
                "seed": seed,
                "over": "devices" if rig.settings.devices else protocol,
                "speed": None if lockstep else speed,
            },
            auto=auto,
            duration=seconds,
            out=out,
            overwrite=overwrite,
            operator=operator,
            truth=truth_names(rig),
            plant_events=link.plant_events,
            script=scripted(rig),
        )


async def run(
    rig: Rig,
    url: Urls = None,
    *,
    auto: bool = False,
    shadow: bool = False,
    resume: str | os.PathLike[str] | None = None,
    duration: float | str | None = None,
    design: str | os.PathLike[str] | None = None,
    out: Out = None,
    overwrite: bool = False,
    operator: Operator | None = None,
) -> RunSummary:
    """Run the PLC at `url` in real time, for `duration` or until the operator stops it.

    With `[devices]`, `url` replaces some of their URLs: by name in a dict, or as `NAME=URL`.
    In `shadow` it computes and records, and writes nothing. `resume` is the run file of an
    interrupted batch. Raises InputError, also for a missing or stale design or a second run on
    the same PLC, or UnreachableError, before any write.
    """
    given = [name for name, on in (("auto", auto), ("shadow", shadow), ("resume", resume)) if on]
    if len(given) > 1:
        raise InputError(f"does not go with --{given[0]}", "Give one of them.", (f"--{given[1]}",))
    if not shadow:
        refuse_guesses(rig)
    addresses = addresses_of(rig, url)
    seconds = None if duration is None else given_duration(duration)
    rig = stored_design(rig, design)
    progress = Resumption(resume, rig, out).catch_up if resume else None
    return await execute(
        rig,
        (ShadowLink if shadow else SoleLink)(rig, addresses),
        WallClock(),
        about={"command": "run", "url": in_words(rig, addresses)},
        auto=auto or shadow,
        shadow=shadow,
        resume=progress,
        duration=seconds,
        out=out,
        overwrite=overwrite,
        operator=operator,
    )


async def serve_plc(
    rig: Rig,
    urls: Urls = None,
    *,
    speed: float = 1.0,
    seed: int = 0,
    secure: bool = False,
    ready: Callable[[list[str]], None] = lambda urls: None,
    tell: Callable[[Event], None] = lambda event: None,
) -> None:
    """Serve the rig's simulated plant to any client, until cancelled.

    `ready` gets the URLs, with a free port in place of each 0, and `tell` the plant's events.
    With `[devices]`, URLs are written `NAME=URL`. OPC UA offers the rig's security, and with
    `secure` admits nothing else, and only clients that it trusts.
    Raises InputError, or SimulationError if the plant cannot go on.
    """
    check_speed(speed)
    addresses = addresses_to_serve(rig, urls)
    if secure and not any(address.protocol == "opcua" for address in addresses):
        raise InputError("only OPC UA has security", "Serve an opc.tcp:// URL.", ("--secure",))
    plc = VirtualPlc(rig, speed=speed, seed=seed, tell=tell, protocol=addresses[0].protocol)
    async with served(plc, addresses, "secure" if secure else "either") as listening:
        plc.power_up()
        names = [f"{name}=" for name in rig.settings.devices] or [""] * len(listening)
        ready([f"{name}{address}" for name, address in zip(names, listening, strict=True)])
        if any(event.command for event in rig.settings.simulation.events):
            advice = "a PLC gives no commands, so those among the events are left out; use `ctl`"
            tell(Event(0.0, "warning", "plc", advice))
        await plc.run()
