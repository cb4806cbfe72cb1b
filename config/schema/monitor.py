"""The table `[monitor]`."""

from typing import Any, Literal

from pydantic import Field

from ..settings import Settings


class MonitorSettings(Settings):
    action: Literal["alarm", "trip"] = Field(
        "alarm", description="What follows a reading that no plant within the tolerances explains."
    )
    uncertainty: dict[str, Any] = Field(
        default_factory=dict,
        description="Tolerances for the monitor alone, on top of the plant's or in their place.",
    )
    ignore: list[str] = Field(
        default_factory=list,
        description="Sensors that are not judged, because something else looks after them.",
    )
