"""Columns in memory, in their own types."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.threads import shared_copy
from hdreg.base.types import Floats, Ints
from hdreg.data.compiled.dense_matrix import Dense
from hdreg.data.dense import InMemory
from hdreg.data.matrix import Matrix
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.cells import Cells
from hdreg.data.narrow.two_bits import combinations
from hdreg.data.store import Columns, Measured, Store, positions, require_within, spread_rows

_ALWAYS_READ_BYTES, _WIDENED_CELLS = 2**25, 2**18


@stored("NarrowStore")
class NarrowStore(InMemory):
    """The columns of `parts`, side by side. Every missing cell has a fill.

    `pool_bytes` bounds the float64 copies that a fit makes of the columns in use. For an
    opened matrix that was loaded, `spare_bytes` is what is left of its `memory=`.
    """

    parts: tuple[Block, ...]
    pool_bytes: float | None = None
    spare_bytes: float | None = None

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.parts)

    @property
    def stored_shape(self) -> tuple[int, int]:
        return self.parts[0].n, sum(part.width for part in self.parts)

    def room(self) -> float:
        return min(super().room(), np.inf if self.spare_bytes is None else self.spare_bytes)

    def require_room(self, n_bytes: float, what: str, remedy: str) -> None:
        super().require_room(n_bytes, what, remedy)
        if self.spare_bytes is not None:
            require_within(n_bytes, self.spare_bytes, what, remedy)

    def read(self, columns: Columns) -> Floats:
        n, p = self.stored_shape
        columns = positions(columns, p)
        self._require_copy(n, len(columns))
        return self.cells.take(columns)

    def _require_copy(self, n: int, count: int) -> None:
        if (size := 8.0 * n * count) > _ALWAYS_READ_BYTES:
            what = f"A float64 copy of {n:,} rows and {count:,} columns"
            self.require_room(size, what, "Use fewer rows or columns")

    def block(self, columns: Columns) -> Floats:
        """A view widens every stored row, so it does that for a few columns at a time."""
        n, p = self.stored_shape
        wanted, width = positions(columns, p), max(_WIDENED_CELLS // n, 4)
        if self.index is None or len(wanted) <= width:
            return cast(Floats, super().block(columns))
        self._require_copy(len(self.index), len(wanted))
        block = np.empty((len(self.index), len(wanted)), order="F")
        for first in range(0, len(wanted), width):
            block[:, first : first + width] = super().block(wanted[first : first + width])
        return block

    def held(self, columns: Ints) -> Store:
        if not len(columns) or (len(self.parts) > 1 and (np.diff(columns) < 0).any()):
            return NarrowStore((Block.of(self.take(columns)),))
        parts, first = [], 0
        for part in self.parts:
            own = columns[(columns >= first) & (columns < first + part.width)] - first
            first += part.width
            if len(own):
                cut = part.columns(own)
                parts.append(cut if self.index is None else cut.rows(self.index))
        return NarrowStore(tuple(parts))

    def row_blocks(self, height: int) -> Iterator[tuple[Columns, Floats]]:
        n, p = self.shape
        for first in range(0, n, height):
            place = slice(first, first + height)
            rows = positions(place, n) if self.index is None else self.index[place]
            cut = [
                part.rows(rows)
                if part.packed
                else replace(part, values=part.values[rows], n=len(rows))
                for part in self.parts
            ]
            yield place, Cells(cut).take(np.arange(p))

    def scan(self, vectors: Floats) -> Floats:
        lines = spread_rows(vectors.reshape(len(vectors), -1).T, self.index, self.stored_shape[0])
        return self.cells.sums(lines).T.reshape(self.shape[1], *vectors.shape[1:])

    def times(self, coef: Floats, columns: Ints | None = None) -> Floats:
        if columns is not None:
            return super().times(coef, columns)
        total, first = np.zeros((self.shape[0], *coef.shape[1:])), 0
        for part in self.parts:
            own, first = np.arange(first, first + part.width), first + part.width
            if part.packed and len(own):
                whole = combinations(part, coef[own].reshape(len(own), -1))
                total += (whole if self.index is None else whole[self.index]).reshape(total.shape)
            else:
                total += super().times(coef[own], own)
        return total

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        matrix = cast(Dense, super().matrix(measured, center, scale, lengths))
        if self.pool_bytes is not None:
            matrix.limit_pool(self.pool_bytes)
        return matrix

    def owned(self) -> Self:
        parts = (replace(part, values=shared_copy(part.values)) for part in self.parts)
        return replace(self, parts=tuple(parts))
