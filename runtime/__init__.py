"""The Python API. Each name loads on first use, so that the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .. import config as config  # which keeps the old names of modules

if TYPE_CHECKING:
    from ..config.bundled import bundled_rigs as bundled_rigs
    from ..config.bundled import copy_rig as copy_rig
    from ..config.errors import InputError as InputError
    from ..controllers.design.result import DesignError as DesignError
    from .campaigns.errors import CampaignError as CampaignError
    from .campaigns.soak.soaking import soak as soak
    from .campaigns.soak.summary import SoakSummary as SoakSummary
    from .campaigns.sweeps.report import sweep_report as sweep_report
    from .campaigns.sweeps.sweeping import Sweep as Sweep
    from .campaigns.sweeps.sweeping import sweep as sweep
    from .channel.client import LiveRun as LiveRun
    from .channel.client import NotLiveError as NotLiveError
    from .designs.store import Design as Design
    from .designs.store import design as design
    from .execution.lifecycle import RunSummary as RunSummary
    from .identification.identifying import identify as identify
    from .links.core.contract import UnreachableError as UnreachableError
    from .links.plc_code import plc_code as plc_code
    from .links.survey import survey as survey
    from .operator import Operator as Operator
    from .records.export import export_events as export_events
    from .records.export import export_samples as export_samples
    from .records.replay import Replay as Replay
    from .records.replay import replay as replay
    from .records.run_file import RunFile as RunFile
    from .records.workbook import export_workbook as export_workbook
    from .reports.designs import design_report as design_report
    from .reports.runs import report as report
    from .rig.json_schema import rig_schema as rig_schema
    from .rig.rig import Rig as Rig
    from .rig.rig import load_rig as load_rig
    from .rungs.ladder import hil as hil
    from .rungs.ladder import run as run
    from .rungs.ladder import serve_plc as serve_plc
    from .rungs.ladder import simulate as simulate
    from .signals import Command as Command
    from .signals import Event as Event

_NAMES = {
    "..config.bundled": "bundled_rigs copy_rig",
    "..config.errors": "InputError",
    "..controllers.design.result": "DesignError",
    ".campaigns.errors": "CampaignError",
    ".campaigns.soak.summary": "SoakSummary",
    ".campaigns.soak.soaking": "soak",
    ".campaigns.sweeps.report": "sweep_report",
    ".campaigns.sweeps.sweeping": "Sweep sweep",
    ".channel.client": "LiveRun NotLiveError",
    ".designs.store": "Design design",
    ".execution.lifecycle": "RunSummary",
    ".identification.identifying": "identify",
    ".links.core.contract": "UnreachableError",
    ".links.plc_code": "plc_code",
    ".links.survey": "survey",
    ".operator": "Operator",
    ".records.export": "export_events export_samples",
    ".records.replay": "Replay replay",
    ".records.run_file": "RunFile",
    ".records.workbook": "export_workbook",
    ".reports.designs": "design_report",
    ".reports.runs": "report",
    ".rig.json_schema": "rig_schema",
    ".rig.rig": "Rig load_rig",
    ".rungs.ladder": "hil run serve_plc simulate",
    ".signals": "Command Event",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
