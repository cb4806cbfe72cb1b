"""The command line: thin commands over the Python API, which they import only when run."""

from collections.abc import Callable
from typing import Annotated

import typer

from . import (
    connecting,
    designing,
    evidence,
    identifying,
    operating,
    records,
    rigs,
    running,
    schema,
    soaking,
    watching,
)
from .shared.common import explained

app = typer.Typer(
    help="Advanced control for lab reactors: one rig file, from simulation to the PLC.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "list": rigs.list_bundled,
    "init": rigs.init,
    "check": rigs.check,
    "schema": schema.schema,
    "design": designing.design,
    "sim": running.sim,
    "hil": connecting.hil,
    "plc": connecting.plc,
    "plc-code": connecting.plc_code,
    "run": connecting.run,
    "ctl": operating.ctl,
    "ui": watching.ui,
    "export": records.export,
    "report": records.report,
    "replay": evidence.replay,
    "sweep": evidence.sweep,
    "soak": soaking.soak,
    "identify": identifying.identify,
}
for name, command in _COMMANDS.items():
    # For `ctl`, -5 is a value and not an option.
    settings = {"ignore_unknown_options": name == "ctl"}
    summary = (command.__doc__ or "").partition("\n")[0]  # whole, where typer would cut it short
    kind = rigs.CheckCommand if name == "check" else None
    app.command(name, cls=kind, context_settings=settings, short_help=summary)(explained(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"reactorloop {version('reactorloop')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Typer takes the options that precede a command from here."""


def main() -> None:
    app(prog_name="reactorloop")
