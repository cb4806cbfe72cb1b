"""The Python API. Each name loads on first use, so that the command line starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..config.bundled import bundled_rigs as bundled_rigs
    from ..config.bundled import copy_rig as copy_rig
    from ..config.errors import InputError as InputError
    from ..controllers.design.result import DesignError as DesignError
    from .campaigns.errors import CampaignError as CampaignError
    from .campaigns.soak import soak as soak
    from .campaigns.soak_report import SoakSummary as SoakSummary
    from .campaigns.sweeps import Sweep as Sweep
    from .campaigns.sweeps import sweep as sweep
    from .channel.client import LiveRun as LiveRun
    from .channel.client import NotLiveError as NotLiveError
    from .designs import Design as Design
    from .designs import design as design
    from .execution import RunSummary as RunSummary
    from .identification import identify as identify
    from .json_schema import rig_schema as rig_schema
    from .links.contract import UnreachableError as UnreachableError
    from .links.survey import survey as survey
    from .operator import Operator as Operator
    from .records.export import export_events as export_events
    from .records.export import export_samples as export_samples
    from .records.replay import Replay as Replay
    from .records.replay import replay as replay
    from .records.run_file import RunFile as RunFile
    from .reports.designs import design_report as design_report
    from .reports.runs import report as report
    from .reports.sweeps import sweep_report as sweep_report
    from .rig import Rig as Rig
    from .rig import load_rig as load_rig
    from .rungs import hil as hil
    from .rungs import run as run
    from .rungs import serve_plc as serve_plc
    from .rungs import simulate as simulate
    from .signals import Command as Command
    from .signals import Event as Event

_HOMES = {
    "CampaignError": ".campaigns.errors",
    "Command": ".signals",
    "Design": ".designs",
    "DesignError": "..controllers.design.result",
    "Event": ".signals",
    "InputError": "..config.errors",
    "LiveRun": ".channel.client",
    "NotLiveError": ".channel.client",
    "Operator": ".operator",
    "Replay": ".records.replay",
    "Rig": ".rig",
    "RunFile": ".records.run_file",
    "RunSummary": ".execution",
    "SoakSummary": ".campaigns.soak_report",
    "Sweep": ".campaigns.sweeps",
    "UnreachableError": ".links.contract",
    "bundled_rigs": "..config.bundled",
    "copy_rig": "..config.bundled",
    "design": ".designs",
    "design_report": ".reports.designs",
    "export_events": ".records.export",
    "export_samples": ".records.export",
    "hil": ".rungs",
    "identify": ".identification",
    "load_rig": ".rig",
    "replay": ".records.replay",
    "report": ".reports.runs",
    "rig_schema": ".json_schema",
    "run": ".rungs",
    "serve_plc": ".rungs",
    "simulate": ".rungs",
    "soak": ".campaigns.soak",
    "survey": ".links.survey",
    "sweep": ".campaigns.sweeps",
    "sweep_report": ".reports.sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
