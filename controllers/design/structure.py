"""The block structure of a perturbation Δ."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Block:
    """One diagonal block of Δ: δ·I with a real or a complex δ, or a full complex matrix.

    Δ's block is `rows` by `columns`, so it takes `columns` outputs of M and feeds `rows` inputs.
    """

    kind: Literal["real", "complex", "full"]
    rows: int
    columns: int
    name: str = ""

    def __post_init__(self) -> None:
        if min(self.rows, self.columns) < 1 or (self.kind != "full" and self.rows != self.columns):
            raise ValueError(f"a {self.kind} block cannot be {self.rows} by {self.columns}")

    @classmethod
    def real(cls, repeats: int = 1, name: str = "") -> "Block":
        return cls("real", repeats, repeats, name)

    @classmethod
    def complex(cls, repeats: int = 1, name: str = "") -> "Block":
        return cls("complex", repeats, repeats, name)

    @classmethod
    def full(cls, rows: int, columns: int | None = None, name: str = "") -> "Block":
        return cls("full", rows, rows if columns is None else columns, name)
