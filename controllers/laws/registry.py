"""The controllers, by the name that a rig gives as `type`."""

from collections.abc import Mapping
from typing import Any

from ...config.errors import InputError, unknown
from ..contract import ControllerSettings
from .gain_scheduled import GainScheduledSettings
from .gmc import GmcSettings
from .gstc import GstcSettings
from .io_linearizing import IoLinearizingSettings
from .linear import LinearSettings
from .mpc import MpcSettings
from .mu import HinfSettings, MuSettings
from .on_off import OnOffSettings
from .pid import PidSettings
from .smith import SmithSettings

CONTROLLERS: dict[str, type[ControllerSettings]] = {
    "gstc": GstcSettings,
    "smith": SmithSettings,
    "mu": MuSettings,
    "hinf": HinfSettings,
    "io-linearizing": IoLinearizingSettings,
    "gmc": GmcSettings,
    "mpc": MpcSettings,
    "gain-scheduled": GainScheduledSettings,
    "pid": PidSettings,
    "on-off": OnOffSettings,
    "linear": LinearSettings,
}


def parse_controller(table: Mapping[str, Any]) -> ControllerSettings:
    """Validate a rig's `controller` table. Raises InputError."""
    if "type" not in table:
        remedy = f"Add one of: {', '.join(CONTROLLERS)}."
        raise InputError("this key is required", remedy, ("type",))
    name = str(table["type"])
    if name not in CONTROLLERS:
        raise unknown("controller", name, CONTROLLERS, ("type",))
    return CONTROLLERS[name].parse(table)
