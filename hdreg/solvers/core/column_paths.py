"""What a graph's column solver returns: the paths of a block of columns, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hdreg.base.types import Bools, Csc, Floats, Ints


@dataclass(frozen=True, eq=False)
class ColumnPaths:
    """Solutions of c columns at m lambdas.

    Attributes
    ----------
    point, column, row, value
        One element for each non-zero coefficient, in any order. `point` is a position in the
        lambdas. `column` and `row` are positions in the d x d matrix, not in the block.
    kkt, n_iter
        Shape (c, m), in the order of the block. They are not read where `reached` is False.
    reached
        Shape (c, m). False from the point where a column is infeasible or interpolates.
    tau2
        Shape (c, m): the mean squared residual of the square-root lasso.
    """

    point: Ints
    column: Ints
    row: Ints
    value: Floats
    kkt: Floats
    n_iter: Ints
    reached: Bools
    tau2: Floats | None = None

    @classmethod
    def of(
        cls,
        columns: Ints,
        coef: Csc,
        kkt: Floats,
        n_iter: Ints,
        reached: Bools,
        tau2: Floats | None = None,
    ) -> Self:
        """From coefficients with a column for each cell of `kkt`, row by row."""
        value, row, starts = coef
        cell = np.repeat(np.arange(reached.size), np.diff(starts))
        kept = slice(None) if reached.all() else reached.ravel()[cell]
        block, point = np.divmod(cell[kept], reached.shape[1])
        return cls(point, columns[block], row[kept], value[kept], kkt, n_iter, reached, tau2)


def join_blocks(blocks: Sequence[ColumnPaths]) -> ColumnPaths:
    """Blocks of columns on the same lambdas, one after another."""
    if len(blocks) == 1:
        return blocks[0]
    return ColumnPaths(
        **{
            name: np.concatenate([getattr(block, name) for block in blocks])
            for name, first in vars(blocks[0]).items()
            if first is not None
        }
    )


def column_positions(columns: Ints, p: int) -> Ints:
    positions = np.ascontiguousarray(columns, dtype=np.int64)
    if positions.size and not 0 <= positions.min() <= positions.max() < p:
        raise IndexError("column out of range")
    return positions
