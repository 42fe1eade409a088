"""Covariates in memory, followed by the columns of matrices that are read in passes."""

from collections.abc import Iterator
from dataclasses import field, replace
from itertools import pairwise
from typing import Any, Self, cast

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import memory_limit
from hdreg.base.parallel import check_cancelled
from hdreg.base.progress import count_pass
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.compiled.dense_matrix import Measurements
from hdreg.data.formats.reader import Reader, SumsWanted
from hdreg.data.matrix import Matrix
from hdreg.data.narrow.block import Block, side_by_side
from hdreg.data.narrow.cells import Cells
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.opened.part import DigestFor, Part
from hdreg.data.store import (
    Columns,
    Measured,
    Moments,
    Store,
    positions,
    require_within,
    spread_rows,
)

_FRACTION_OF_FREE_MEMORY = 0.75
_BLOCK_BYTES, _LEAST_BLOCK_BYTES = 2**24, 2**20
BYTES_A_COLUMN = 300
"""What one fit in memory keeps for each column, in its vectors."""
_USUAL_FOLDS = 10
_KEPT_FRACTION, _ALWAYS_KEPT_BYTES = 0.1, 2**18
# A variance this far under the mean square has lost too many digits to the subtraction.
_CANCELLED = 1e-4


@stored("OpenedStore")
class OpenedStore(Store):
    """`memory` bounds the work space, in bytes.

    `kept` holds, for each part, some rising columns and their block, which are not read again.
    `n_jobs` is for the passes of screening.
    """

    covariates: Floats
    parts: tuple[Part, ...]
    memory: float | None = None
    kept: tuple[tuple[Ints, Block] | None, ...] = ()
    n_jobs: int | None = 1
    _memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    is_opened = True

    @property
    def starts(self) -> Ints:
        """Where each part starts, and where the last one ends."""
        return np.cumsum([self.covariates.shape[1], *(part.shape[1] for part in self.parts)])

    @property
    def stored_shape(self) -> tuple[int, int]:
        return len(self.covariates), int(self.starts[-1])

    # Memory.

    @property
    def column_bytes(self) -> float:
        """The most that a column of a part takes in its own type, as it is read."""
        return max(part.reader.cell_bytes * part.reader.shape[0] for part in self.parts)

    def room(self) -> float:
        """The bytes that a method may use."""
        free = memory_limit()
        return _FRACTION_OF_FREE_MEMORY * free if self.memory is None else min(self.memory, free)

    def require_room(self, n_bytes: float, what: str, remedy: str) -> None:
        require_within(n_bytes, self.room(), what, remedy)

    def block_bytes(self) -> int:
        """The size of a block of work, of which a method may hold a few at once."""
        return int(min(max(self.room() / 16, _LEAST_BLOCK_BYTES), _BLOCK_BYTES))

    def _columns_at_once(self) -> int:
        return max(int(min(self.room() / 4, 2**28) / self.column_bytes), 1)

    def _whole_bytes(self) -> float:
        """The cells, a solver's rounded copy of them, and its vectors."""
        return self.shape[1] * (self.column_bytes + 2.0 * self.shape[0] + BYTES_A_COLUMN)

    def with_workers(self, n_jobs: int | None) -> Self:
        return replace(self, n_jobs=n_jobs)

    def fits_in_memory(self) -> bool:
        """With room to spare for folds, which a method that need not load it may have."""
        folds = _USUAL_FOLDS * BYTES_A_COLUMN * self.shape[1]
        return self._whole_bytes() + folds <= self.room()

    def in_memory(self, needed: bool = True) -> Store:
        if not needed and not self.fits_in_memory():
            return self
        what = "This method holds all {:,} x {:,} cells of the matrix, which".format(*self.shape)
        self.require_room(self._whole_bytes(), what, "Select fewer columns, use glmnet")
        count_pass()
        left = max(self.room() - self._whole_bytes(), _LEAST_BLOCK_BYTES)
        whole = cast(NarrowStore, self.held(np.arange(self.shape[1])))
        return replace(whole, pool_bytes=left / 2, spare_bytes=left)

    # Columns.

    def _by_part(self, columns: Ints) -> list[Ints]:
        starts = self.starts
        return [columns[(columns >= a) & (columns < b)] - a for a, b in pairwise(starts)]

    def _gather(self, number: int, columns: Ints) -> Block:
        """Rising columns of a part, of which only those that are not kept are read."""
        part, kept = self.parts[number], self.kept[number] if self.kept else None
        if kept is None:
            return part.gather(columns)
        if np.array_equal(columns, kept[0]):
            return kept[1]
        known = np.isin(columns, kept[0])
        block = kept[1].columns(np.searchsorted(kept[0], columns[known]))
        if known.all():
            return block
        block = side_by_side([block, part.gather(columns[~known])])
        return block.columns(np.argsort(np.concatenate([columns[known], columns[~known]])))

    def _stored_columns(self, columns: Ints) -> NarrowStore:
        """Rising columns, on every stored row."""
        first = columns[columns < self.covariates.shape[1]]
        blocks = [Block.of(np.asfortranarray(self.covariates[:, first]))] if len(first) else []
        blocks += [self._gather(k, own) for k, own in enumerate(self._by_part(columns)) if len(own)]
        return NarrowStore(tuple(blocks))

    def read(self, columns: Columns) -> Floats:
        n, p = self.stored_shape
        wanted, places = np.unique(positions(columns, p), return_inverse=True)
        if not len(wanted):
            return np.empty((n, 0))
        if 8.0 * n * len(places) > 2 * _BLOCK_BYTES:
            what = f"A float64 copy of {n:,} rows and {len(places):,} columns"
            self.require_room(8.0 * n * len(places), what, "Select fewer columns")
        return self._stored_columns(wanted).read(places)

    def held(self, columns: Ints) -> Store:
        wanted, places = np.unique(columns, return_inverse=True)
        held = replace(self._stored_columns(wanted), index=self.index)
        return held if np.array_equal(wanted, columns) else held.held(places)

    def held_in_turn(self, columns: Ints) -> Iterator[tuple[Ints, Store]]:
        """Some columns at a time, within the work space, each run with its store."""
        step = self._columns_at_once()
        for some in (columns[first : first + step] for first in range(0, len(columns), step)):
            yield some, self.held(some)

    def holding(self, columns: Ints) -> Self:
        """The same store, which keeps these rising columns in memory."""
        parts = enumerate(self._by_part(columns))
        kept = tuple((own, self._gather(k, own)) if len(own) else None for k, own in parts)
        return replace(self, kept=kept)

    def keeping(self, columns: Ints) -> Self:
        return self.holding(columns) if self._are_few(columns) else replace(self)

    def _are_few(self, columns: Ints) -> bool:
        count = np.count_nonzero(columns >= self.covariates.shape[1])
        size = count * self.column_bytes
        are_few = count <= _KEPT_FRACTION * self.shape[1] and size <= self.room() / 4
        return bool(size <= _ALWAYS_KEPT_BYTES or are_few)

    def kept_columns(self) -> Ints:
        kept = [own[0] + start for own, start in zip(self.kept, self.starts, strict=False) if own]
        return np.concatenate([np.zeros(0, dtype=np.int64), *kept])

    def columns(self, columns: Ints) -> Any:
        if self._are_few(columns) or (np.diff(columns) <= 0).any():
            return super().columns(columns)
        parts = zip(self.parts, self._by_part(columns), strict=True)
        return replace(
            self,
            covariates=self.covariates[:, columns[columns < self.covariates.shape[1]]],
            parts=tuple(part.on_columns(own) for part, own in parts if len(own)),
            kept=(),
        )

    def attached(self, reader: Reader, memory: float | None) -> Self:
        """The store with `reader` in the place of the one that had its cells."""
        same = [reader.has_cells_of(part.reader) for part in self.parts]
        if not any(same):
            was = " and ".join(
                "{} ({:,} x {:,})".format(part.reader.name, *part.reader.shape)
                for part in self.parts
            )
            raise InputError(f"{reader.name} does not have the shape and the cells of {was}.")
        parts = (
            replace(p, reader=reader) if s else p for p, s in zip(self.parts, same, strict=True)
        )
        return replace(self, parts=tuple(parts), memory=memory or self.memory)

    def blocks(self, height: int | None = None) -> Iterator[tuple[slice, Floats]]:
        n, p = self.stored_shape
        width = max(self.block_bytes() // (8 * max(height or 0, n)), 1)
        stride = width * max(self._columns_at_once() // width, 1)
        for left in range(0, p, stride):
            held = self.held(np.arange(left, min(left + stride, p)))
            for first in range(0, held.shape[1], width):
                check_cancelled()
                place = slice(left + first, left + first + width)
                yield place, np.asarray(held.block(slice(first, first + width)))
        count_pass()

    def row_blocks(self, height: int) -> Iterator[tuple[Columns, Floats]]:
        if len(self.parts) > 1:
            yield from self.in_memory().row_blocks(height)
            return
        (part,), own = self.parts, positions(slice(None), self.shape[0])
        own = own if self.index is None else self.index
        rows = own if part.rows is None else part.rows[own]
        order, every = np.argsort(rows, kind="stable"), np.arange(part.shape[1])
        wanted, places = np.unique(part.stored(every), return_inverse=True)
        step = max(int(self.block_bytes() / (len(wanted) * part.reader.cell_bytes)) // 4, 1) * 4
        part.reader.check()
        for band in part.reader.bands():
            step = step if part.reader.splits_tiles else band.stop - band.start
            for top in range(band.start, band.stop, step):
                end = min(top + step, band.stop)
                at = order[slice(*np.searchsorted(rows, [top, end], sorter=order))]
                if len(at):
                    block = part.reader.band(slice(top, end), wanted)
                    held = NarrowStore((part.finish(block, None, places, every),))
                    for some, X in held.rows(rows[at] - top).row_blocks(height):
                        yield at[some], np.hstack([self.covariates[own[at[some]]], X])
        count_pass()

    def times(self, coef: Floats, columns: Ints | None = None) -> Floats:
        columns = np.arange(self.shape[1]) if columns is None else np.asarray(columns)
        used = np.flatnonzero(coef.any(axis=tuple(range(1, coef.ndim))))
        used, total = used[np.argsort(columns[used])], np.zeros((self.shape[0], *coef.shape[1:]))
        step = self._columns_at_once()
        for some in (used[first : first + step] for first in range(0, len(used), step)):
            total += self.held(columns[some]).times(coef[some])
        return total

    # Passes.

    def sweep(
        self, request: SumsWanted, digest_for: DigestFor, n_jobs: int | None = 1
    ) -> list[tuple[Ints, Any]]:
        """One pass: groups of columns, each with the digest of its sums with the vectors."""
        vectors = spread_rows(request.vectors, self.index, len(self.covariates))
        request, digests = request._replace(vectors=vectors), []
        if len(first := np.arange(self.covariates.shape[1])):
            digests.append(
                (first, digest_for(first)(Cells([Block.of(self.covariates)]).sums(*request)))
            )
        for part, start in zip(self.parts, self.starts.tolist(), strict=False):
            own = part.sweep(request, lambda at, start=start: digest_for(at + start), n_jobs)  # type: ignore[misc]
            digests += [(columns + start, digest) for columns, digest in own]
        return digests

    def sums(self, request: SumsWanted, n_jobs: int | None = 1) -> Floats:
        """`Cells.sums` of the whole matrix, in one pass."""
        sums = np.empty((len(request.vectors), self.shape[1]))
        for columns, own in self.sweep(request, lambda _: np.asarray, n_jobs):
            sums[:, columns] = own
        return sums

    def scan(self, vectors: Floats) -> Floats:
        """A caller that keeps coming back gets the matrix in memory, if it fits."""
        self._memo["scans"] = self._memo.get("scans", 0) + 1
        if self._memo["scans"] == 4 and (whole := self.in_memory(needed=False)) is not self:
            self._memo["whole"] = whole
        if "whole" in self._memo:
            return cast(Floats, self._memo["whole"].scan(vectors))
        sums = self.sums(SumsWanted(vectors.reshape(len(vectors), -1).T))
        return sums.T.reshape(self.shape[1], *vectors.shape[1:])

    def moments(
        self, norm_weights: Floats, centred: bool, vectors: Floats, n_jobs: int | None = 1
    ) -> tuple[Floats, Floats, Floats]:
        """In one pass: centres and mean squares under each row of weights, and `vectors @ X`."""
        count = len(norm_weights)
        sums = self.sums(
            SumsWanted(np.vstack([vectors, norm_weights, norm_weights]), count), n_jobs
        )
        products, center, square = np.split(sums, [len(vectors), len(vectors) + count])
        center *= centred
        with np.errstate(all="ignore"):
            cancelled = np.flatnonzero((center**2 > (1 - _CANCELLED) * square).any(axis=0))
            square -= center**2
        for some, held in self.held_in_turn(cancelled):
            cells = cast(NarrowStore, held).cells
            for k, own in enumerate(norm_weights):
                spread = spread_rows(own[None], self.index, cells.n)[0]
                again = Measurements(cells, spread, True, False)
                center[k, some], square[k, some] = again.center, again.mean_square
        return center, square, products

    def measure(self, norm_weights: Floats, centred: bool, searched: bool) -> Measured:
        """A solver that searches the columns itself needs them in memory."""
        if searched:
            whole = self.in_memory()
            measured = whole.measure(norm_weights, centred, True)
            return Measured(measured.moments, (whole, measured))
        last = self._memo.get("moments")
        if last is None or last[1] != centred or not np.array_equal(last[0], norm_weights):
            n = len(norm_weights)
            both = np.array([norm_weights, np.full(n, 1 / n)])
            (center, mean), (square, plain), _ = self.moments(both, centred, both[:0])
            lengths = np.sqrt(n * (plain + (mean - center) ** 2))
            last = self._memo["moments"] = norm_weights, centred, Moments(center, square, lengths)
        return Measured(last[2])

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        if measured.kept is None:
            return super().matrix(measured, center, scale, lengths)
        whole, own = cast(tuple[Store, Measured], measured.kept)
        return whole.matrix(own, center, scale, lengths)
