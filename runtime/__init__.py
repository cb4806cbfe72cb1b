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
    from .campaigns.soak.report import SoakSummary as SoakSummary
    from .campaigns.soak.soaking import soak as soak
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
    from .links.survey import survey as survey
    from .operator import Operator as Operator
    from .records.export import export_events as export_events
    from .records.export import export_samples as export_samples
    from .records.replay import Replay as Replay
    from .records.replay import replay as replay
    from .records.run_file import RunFile as RunFile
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

_HOMES = {
    "CampaignError": ".campaigns.errors",
    "Command": ".signals",
    "Design": ".designs.store",
    "DesignError": "..controllers.design.result",
    "Event": ".signals",
    "InputError": "..config.errors",
    "LiveRun": ".channel.client",
    "NotLiveError": ".channel.client",
    "Operator": ".operator",
    "Replay": ".records.replay",
    "Rig": ".rig.rig",
    "RunFile": ".records.run_file",
    "RunSummary": ".execution.lifecycle",
    "SoakSummary": ".campaigns.soak.report",
    "Sweep": ".campaigns.sweeps.sweeping",
    "UnreachableError": ".links.core.contract",
    "bundled_rigs": "..config.bundled",
    "copy_rig": "..config.bundled",
    "design": ".designs.store",
    "design_report": ".reports.designs",
    "export_events": ".records.export",
    "export_samples": ".records.export",
    "hil": ".rungs.ladder",
    "identify": ".identification.identifying",
    "load_rig": ".rig.rig",
    "replay": ".records.replay",
    "report": ".reports.runs",
    "rig_schema": ".rig.json_schema",
    "run": ".rungs.ladder",
    "serve_plc": ".rungs.ladder",
    "simulate": ".rungs.ladder",
    "soak": ".campaigns.soak.soaking",
    "survey": ".links.survey",
    "sweep": ".campaigns.sweeps.sweeping",
    "sweep_report": ".campaigns.sweeps.report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
