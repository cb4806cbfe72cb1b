"""What the check of a whole rig finds."""

from dataclasses import dataclass, field


@dataclass
class WholeRig:
    """`stable` is None if that could not be checked."""

    stable: bool | None = None
    verdict: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)  # each goes on from "Not checked:"
    setpoints: dict[str, tuple[float, float]] = field(default_factory=dict)  # verified, by sensor
    relative_gains: dict[str, float] = field(default_factory=dict)  # by loop
    monitor: list[str] = field(default_factory=list)  # the smallest faults that it sees, in words
    smallest_faults: dict[str, dict[str, float | None]] = field(default_factory=dict)  # by signal

    @property
    def headline(self) -> str:
        return {True: "stable", False: "UNSTABLE", None: "not checked"}[self.stable]
