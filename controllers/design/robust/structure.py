"""The block structure of a perturbation Δ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex = NDArray[Any]  # NumPy's stubs lose complex128 in products and factorizations
Real = NDArray[np.float64]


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


def placed(blocks: Sequence[Block]) -> Iterator[tuple[Block, slice, slice]]:
    """Yield each block with the rows of M that it takes and the columns of M that it feeds."""
    row = column = 0
    for block in blocks:
        yield block, slice(row, row + block.columns), slice(column, column + block.rows)
        row, column = row + block.columns, column + block.rows


def checked(matrices: ArrayLike, blocks: Sequence[Block]) -> Complex:
    """Return M, or a stack of them, as a stack. Raises ValueError unless Δ can close it."""
    stack = np.asarray(matrices, dtype=np.complex128)
    shape = (sum(block.columns for block in blocks), sum(block.rows for block in blocks))
    if stack.ndim not in (2, 3) or stack.shape[-2:] != shape or not stack.size:
        raise ValueError(f"M has shape {stack.shape}, but the blocks need {shape[0]} by {shape[1]}")
    if not np.isfinite(stack).all():
        raise ValueError("M holds NaN or infinity")
    return stack.reshape(-1, *shape)


def balance(stack: Complex, blocks: Sequence[Block]) -> tuple[Real, Real]:
    """Return Osborne's factors for rows and columns: rows·M/columns is small, with the same μ."""
    groups = [np.zeros(size, dtype=int) for size in stack.shape[1:]]
    count = 0
    for block, *places in placed(blocks):
        members = np.arange(1 if block.kind == "full" else block.rows)
        for group, place in zip(groups, places, strict=True):
            group[place] = count + members
        count += len(members)
    sizes = np.abs(stack).max(axis=0)
    power = np.zeros((count, count))
    np.add.at(power, np.ix_(*groups), (sizes / (sizes.max() or 1.0)) ** 2)
    squares = np.ones(count)
    for _ in range(30):
        scaled = power * squares[:, None] / squares
        # The floor stops the factors of a triangular M from running away.
        floor = 1e-4 * scaled.sum() / count + 1e-300
        squares *= ((scaled.sum(axis=0) + floor) / (scaled.sum(axis=1) + floor)) ** 0.4
    return np.sqrt(squares[groups[0]]), np.sqrt(squares[groups[1]])
