"""Where X lives. Everything outside this folder reaches it through a Store."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.memory import memory_limit, require_memory, size_text
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.compiled.dense_matrix import Measurements, Streamed
from hdreg.data.compiled.sparse_paths import used_slopes
from hdreg.data.matrix import Matrix

Columns: TypeAlias = Ints | slice

_BLOCK_CELLS = 2**17
_FEWEST_IN_A_BLOCK = 16


class Moments(NamedTuple):
    """Each column's weighted centre and mean square about it, and its plain length about it."""

    center: Floats
    mean_square: Floats
    lengths: Floats


class Measured(NamedTuple):
    """A store's moments, and whatever else its `matrix` needs from the same read."""

    moments: Moments
    kept: object = None


@dataclass(frozen=True, eq=False)
class Store(ABC):
    """A read-only matrix in the data's units, which threads and processes may share.

    A new kind gives `stored_shape` and `read`, and overrides whatever it can do faster. Nothing
    here holds more than a block of columns at a time, except `load`, `take` and `columns`.
    `index` makes the store a view of some rows, which may repeat.
    """

    index: Ints | None = field(default=None, kw_only=True)

    is_sparse: ClassVar[bool] = False
    is_opened: ClassVar[bool] = False
    """The matrix is in a file or on a cluster, so that passes over it are the cost."""

    @property
    @abstractmethod
    def stored_shape(self) -> tuple[int, int]:
        """The shape before `index` is applied."""

    @abstractmethod
    def read(self, columns: Columns) -> Array:
        """Some columns as float64, on every stored row. It may be a view."""

    @property
    def shape(self) -> tuple[int, int]:
        n, p = self.stored_shape
        return n if self.index is None else len(self.index), p

    def rows(self, index: Ints) -> Self:
        """A view of some rows."""
        return replace(self, index=index if self.index is None else self.index[index])

    def block(self, columns: Columns) -> Array:
        """Some columns on this view's rows, sparse if the store is. It may be a view."""
        values = self.read(columns)
        return values if self.index is None else take_rows(values, self.index)

    def blocks(self, height: int | None = None) -> Iterator[tuple[slice, Array]]:
        """All the columns, in blocks that fit the cache if each column takes `height` cells."""
        width = max(_BLOCK_CELLS // max(height or self.shape[0], 1), _FEWEST_IN_A_BLOCK)
        for start in range(0, self.shape[1], width):
            check_cancelled()
            yield slice(start, start + width), self.block(slice(start, start + width))

    def row_blocks(self, height: int) -> Iterator[tuple[Columns, Array]]:
        """All the rows in any order, about `height` at a time, each block with its positions."""
        for first in range(0, self.shape[0], height):
            place = slice(first, first + height)
            yield place, self.rows(positions(place, self.shape[0])).load()

    def held(self, columns: Ints) -> "Store | Array":
        """A copy of some columns in memory, in the store's own type."""
        return self.block(columns)

    def columns(self, columns: Ints) -> "Store | Array":
        """Some columns for a problem of their own: a copy, unless they are much of a file."""
        return self.held(columns) if len(columns) else self.block(columns)

    def load(self) -> Array:
        """The whole matrix, for the few methods that need it in memory. It may be a view."""
        return self.block(slice(None))

    def take(self, columns: Ints) -> Floats:
        """A dense copy of some columns."""
        return as_dense(self.block(np.asarray(columns, dtype=np.int64)))

    def times(self, coef: Floats, columns: Ints | None = None) -> Floats:
        """`X[:, columns] @ coef`, for a vector or a matrix `coef`. None means every column."""
        columns = np.arange(self.shape[1]) if columns is None else columns
        total = np.zeros((self.shape[0], *coef.shape[1:]))
        width = max(_BLOCK_CELLS // max(self.shape[0], 1), 4 * _FEWEST_IN_A_BLOCK)
        for start in range(0, len(columns), width):
            total += self.block(columns[start : start + width]) @ coef[start : start + width]
        return total

    def times_path(self, beta: sp.csc_array, classes: int) -> Floats:
        """Points by rows by classes. Row j K + k of `beta` is column j in class k."""
        (used, slopes), m = used_slopes(beta, classes), beta.shape[1]
        products = self.times(slopes.reshape(len(used), m * classes), used)
        return products.reshape(self.shape[0], m, classes).transpose(1, 0, 2)

    def __matmul__(self, coef: Floats) -> Floats:
        """So that new rows may be a store as well as an array."""
        return self.times(coef)

    def scan(self, vectors: Floats) -> Floats:
        """`X.T @ vectors`, in one pass."""
        products = np.empty((self.shape[1], *vectors.shape[1:]))
        for place, block in self.blocks():
            products[place] = block.T @ vectors
        return products

    def measure(self, norm_weights: Floats, centred: bool, searched: bool) -> Measured:
        """The moments under weights that sum to 1, in one pass. `searched` is for a Screen."""
        moments = np.empty((3, self.shape[1]))
        for place, block in self.blocks():
            part = Measurements(as_dense(block), norm_weights, centred, False)
            moments[:, place] = part.center, part.mean_square, part.lengths
        return Measured(Moments(*moments))

    def matrix(self, measured: Measured, center: Floats, scale: Floats, lengths: Floats) -> Matrix:
        """One fit's access to `(X - center) / scale`, with scratch space of its own."""
        return Streamed(self, center, scale, lengths)

    def with_workers(self, n_jobs: int | None) -> Self:
        return self

    def room(self) -> float:
        """The bytes that a method may use. An opened matrix's `memory=` bounds them."""
        return memory_limit()

    def work_cells(self, most: int, parts: int = 32) -> int:
        """The float64 cells of a block or a cache: `most`, or one of `parts` of a scarce `room`."""
        return max(int(min(most, self.room() / (8 * parts))), 1)

    def require_room(self, n_bytes: float, what: str, remedy: str) -> None:
        """Refuse work space that `room` cannot hold. `remedy` is a sentence without its stop."""
        require_memory(n_bytes, what, f"{remedy}.")

    def fits_in_memory(self) -> bool:
        return True

    def in_memory(self, needed: bool = True) -> "Store":
        """The store in memory. One that cannot fit is an error if `needed`, or stays as it is."""
        return self

    def keeping(self, columns: Ints) -> Self:
        """The store for a result that uses these rising columns, and may outlive its file."""
        return self

    def owned(self) -> Self:
        """A store that the caller cannot change."""
        return self


def require_within(n_bytes: float, room: float, what: str, remedy: str) -> None:
    """`Store.require_room` for the columns of an opened matrix."""
    if n_bytes > room:
        raise InputError(
            f"{what} needs {size_text(n_bytes)} of memory, and may use {size_text(room)}. "
            f"{remedy}, or give open_matrix a larger memory=."
        )


def positions(chosen: Columns, count: int) -> Ints:
    """A slice or a list of positions among `count`, as an array."""
    if isinstance(chosen, slice):
        return np.arange(*chosen.indices(count))
    return np.asarray(chosen, dtype=np.int64)


def spread_rows(lines: Floats, index: Ints | None, n: int) -> Floats:
    """Each line's values at `index` among `n` zeros. Those of a repeated position add up."""
    if index is None:
        return lines
    spread = np.empty((len(lines), n))
    for line, out in zip(lines, spread, strict=True):
        out[:] = np.bincount(index, line, n)
    return spread


def as_dense(values: Array | Store) -> Floats:
    values = values.load() if isinstance(values, Store) else values
    return values if isinstance(values, np.ndarray) else values.toarray()


def take_rows(X: Array, rows: Ints) -> Array:
    """A copy of some rows, in the layout of X."""
    if sp.issparse(X):
        taken = sp.csc_array(X[rows])
        taken.sort_indices()
        return taken
    return X.T.take(rows, axis=1).T if X.flags.f_contiguous else X[rows]


def put_columns(X: Any, columns: Ints | list[int], new: Array) -> Any:
    """X with some columns replaced: in place, if it is dense."""
    if isinstance(X, np.ndarray):
        X[:, columns] = new.toarray() if isinstance(new, sp.csc_array) else new
        return X
    order = np.arange(X.shape[1])
    order[columns] = X.shape[1] + np.arange(len(columns))
    joined = sp.csc_array(sp.hstack([X, sp.csc_array(new)], format="csc"))[:, order]
    joined.sum_duplicates()
    return joined
