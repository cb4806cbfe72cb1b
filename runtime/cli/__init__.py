"""The command line: thin commands over the Python API, which they import only when run."""

from collections.abc import Callable

import typer

from . import connecting, designing, identifying, operating, records, rigs, running
from .common import explained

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
    "design": designing.design,
    "sim": running.sim,
    "hil": connecting.hil,
    "plc": connecting.plc,
    "run": connecting.run,
    "ctl": operating.ctl,
    "export": records.export,
    "report": records.report,
    "identify": identifying.identify,
}
for name, command in _COMMANDS.items():
    # For `ctl`, -5 is a value and not an option.
    settings = {"ignore_unknown_options": name == "ctl"}
    app.command(name, context_settings=settings)(explained(command))


def main() -> None:
    app(prog_name="reactorloop")
