"""A rectangle of cells in their own type."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.narrow.cells import take_packed_rows

NARROW_TYPES = tuple(map(np.dtype, ("bool", "int8", "uint8", "int16", "float32")))


def readable_type(dtype: Any) -> np.dtype:
    """The narrowest type that the kernels read and that holds the values of `dtype`."""
    return next((t for t in NARROW_TYPES if np.can_cast(dtype, t)), np.dtype(np.float64))


@stored("Block")
class Block:
    """`n` rows of some columns.

    If `packed`, each byte of `values` holds four rows in PLINK's codes. `fills` gives what a
    missing cell stands for in each column.
    """

    values: np.ndarray
    n: int
    packed: bool = False
    fills: Floats | None = None

    @classmethod
    def of(cls, values: Any) -> Self:
        """The block of an array of any real type."""
        values = np.asarray(values)
        return cls(values.astype(readable_type(values.dtype), copy=False), len(values))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def columns(self, columns: Ints) -> Self:
        """A column-major copy of some columns."""
        if self.values.flags.c_contiguous:
            values = np.asfortranarray(self.values.take(columns, axis=1))
        else:
            values = np.asfortranarray(self.values.T[columns].T)
        return replace(
            self, values=values, fills=None if self.fills is None else self.fills[columns]
        )

    def rows(self, rows: Ints) -> Self:
        """A column-major copy of some rows."""
        if self.packed:
            rows = np.ascontiguousarray(rows, dtype=np.int64)
            values = take_packed_rows(np.ascontiguousarray(self.values.T), rows).T
        else:
            values = self.values.T.take(rows, axis=1).T
        return replace(self, values=values, n=len(rows))


def side_by_side(blocks: Sequence[Block]) -> Block:
    """One column-major block from several of one type and the same rows."""
    if len(blocks) == 1:
        return blocks[0]
    fills = [block.fills for block in blocks if block.fills is not None]
    return replace(
        blocks[0],
        values=np.concatenate([block.values.T for block in blocks]).T,
        fills=np.concatenate(fills) if fills else None,
    )
