"""The commands that speak to a PLC, or stand in for one."""

import gc
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .shared.common import (
    FAILED,
    DurationOption,
    JsonOption,
    OverwriteOption,
    RigArgument,
    RunOutOption,
    SeedOption,
    SetOption,
    open_rig,
    say,
)
from .watching import UiOption, watched

if TYPE_CHECKING:
    from collections.abc import Coroutine

SpeedOption = Annotated[float, typer.Option(metavar="N", help="Plant seconds in one real second.")]


def hil(
    rig: RigArgument,
    over: Annotated[str, typer.Option(metavar="modbus|opcua", help="The protocol.")] = "modbus",
    speed: SpeedOption = 1.0,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Step the plant once a scan, as fast as possible.")
    ] = False,
    duration: DurationOption = None,
    seed: SeedOption = 0,
    out: RunOutOption = None,
    overwrite: OverwriteOption = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    ui: UiOption = False,
) -> None:
    """Run against the simulated plant behind a virtual PLC."""
    import asyncio

    from ..designs.store import designed
    from ..execution import options as run_options
    from ..links.core.tag_map import describe_map
    from ..rungs import ladder as rungs
    from .shared.terminal import attended, finish

    loaded = open_rig(rig, assignments)
    protocol = run_options.hil_protocol(loaded, over, speed, lockstep)
    seconds = run_options.simulated_duration(loaded, duration)
    loaded = designed(loaded)
    say(describe_map(loaded, protocol))
    with attended(loaded, seconds) as operator, watched(ui, loaded, out, operator) as out:
        summary = asyncio.run(
            rungs.hil(
                loaded,
                over,
                speed=speed,
                lockstep=lockstep,
                duration=seconds,
                seed=seed,
                out=out,
                overwrite=overwrite,
                operator=operator,
            )
        )
    finish(loaded, summary, as_json)


@contextmanager
def _quick_start() -> Iterator[None]:
    """Seeking garbage among the imports costs a tenth of the start. The scan sets its own pace."""
    before = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@_quick_start()
def run(
    rig: RigArgument,
    connect: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]URL", help="The PLC, or another URL for one of [devices]."),
    ] = None,
    auto: Annotated[bool, typer.Option("--auto", help="Start in auto, not in manual.")] = False,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Compute and record, and write nothing.")
    ] = False,
    resume: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Continue this interrupted batch.")
    ] = None,
    duration: DurationOption = None,
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default the one beside the rig file.")
    ] = None,
    out: RunOutOption = None,
    overwrite: OverwriteOption = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    ui: UiOption = False,
) -> None:
    """Run a real PLC, until stopped or for --duration."""
    import asyncio

    from ..execution import options as run_options
    from ..rungs import ladder as rungs
    from .shared.terminal import attended, finish

    loaded = open_rig(rig, assignments)
    seconds = None if duration is None else run_options.given_duration(duration)
    with attended(loaded, seconds) as operator, watched(ui, loaded, out, operator) as out:
        summary = asyncio.run(
            rungs.run(
                loaded,
                connect,
                auto=auto,
                shadow=shadow,
                resume=resume,
                duration=seconds,
                design=design,
                out=out,
                overwrite=overwrite,
                operator=operator,
            )
        )
    finish(loaded, summary, as_json)


def plc(
    rig: RigArgument,
    serve: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]URL...", help="Where to listen; port 0 is a free one."),
    ] = None,
    further_urls: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="URL")] = None,
    speed: SpeedOption = 1.0,
    seed: SeedOption = 0,
    secure: Annotated[
        bool, typer.Option("--secure", help="Insist on the rig's OPC UA security, as a PLC would.")
    ] = False,
    assignments: SetOption = None,
) -> None:
    """Serve the simulated plant as a virtual PLC, for any client, until stopped."""
    import asyncio

    from ...config.schema.tags import protocol_of
    from ..links.core.contract import SimulationError
    from ..links.core.tag_map import describe_map
    from ..rungs.ladder import serve_plc
    from ..signals import Event

    loaded = open_rig(rig, assignments)

    def ready(urls: list[str]) -> None:
        for protocol in (
            [None] if loaded.settings.devices else dict.fromkeys(map(protocol_of, urls))
        ):
            say(describe_map(loaded, protocol))
        print("\n".join(urls), flush=True)

    def tell(event: Event) -> None:
        say(f"{event.time:.6g} s  {event.source}: {event.message}")

    urls = [*(serve or []), *(further_urls or [])]
    try:
        serving = serve_plc(
            loaded, urls, speed=speed, seed=seed, secure=secure, ready=ready, tell=tell
        )
        asyncio.run(_until_signalled(serving))
    except SimulationError as error:
        say(f"Error: {error}")
        raise typer.Exit(FAILED) from None


def plc_code(
    rig: RigArgument,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of [devices], if several are PLCs.")
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Print the PLC's half of the handshake, in Structured Text."""
    from ..links import plc_code as structured_text

    print(structured_text.plc_code(open_rig(rig, assignments), device), end="")


async def _until_signalled(work: "Coroutine[None, None, None]") -> None:
    import asyncio

    task, loop = asyncio.create_task(work), asyncio.get_running_loop()
    before = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        await asyncio.wait([task])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if not task.cancelled():
        task.result()
