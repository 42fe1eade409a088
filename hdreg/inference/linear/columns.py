"""A weighted, partialled and whitened view of a Store's columns, with cached cross products."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.cache import LRUCache
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.dense import DenseStore
from hdreg.data.problem import Problem
from hdreg.data.scaling import scales
from hdreg.data.store import Store, as_dense, positions
from hdreg.inference.linear.basis import is_collinear, loses_digits, ordered_whitening, whitening

NO_COLUMNS: Ints = np.zeros(0, dtype=np.int64)
_BLOCK_CELLS = 2**18
_TAKEN_CELLS = 2**22
_WIDEST_BLOCK = 1024
_FIRST_LOOK = 16
_LONG_COLUMN = 20_000
_FAR = 30
"""A column whose mean is this many SDs from 0 loses digits unless it is centred cell by cell."""


@dataclass(frozen=True, eq=False)
class Regressors:
    """A store's columns less `center`. Position `ones`, after the last of them, is the constant.

    The store is never copied. `far` lists the columns that are centred before any product.
    """

    store: Store
    center: Floats | None = None
    far: Ints = field(default_factory=NO_COLUMNS.copy)

    @property
    def n(self) -> int:
        return self.store.shape[0]

    @property
    def ones(self) -> int:
        return self.store.shape[1]

    @property
    def array(self) -> Floats | None:
        """The store's own float64 cells, if it has them in memory."""
        store = self.store
        return store.values if isinstance(store, DenseStore) and store.index is None else None

    @cached_property
    def taken_cells(self) -> int:
        """The size of a dense copy of some columns, of which a method may hold a few."""
        return self.store.work_cells(_TAKEN_CELLS)

    def take(self, columns: Ints, rows: slice | Ints = slice(None)) -> Floats:
        """A dense copy of some columns, on some rows."""
        if not self.ones:
            return np.ones((self.n, len(columns)))[rows]
        stored, array = np.minimum(columns, self.ones - 1), self.array
        if array is not None:
            block = array[rows if isinstance(rows, slice) else rows[:, None], stored]
        else:
            is_whole = isinstance(rows, slice) and rows.indices(self.n) == (0, self.n, 1)
            store = self.store if is_whole else self.store.rows(positions(rows, self.n))
            block = store.take(stored)
        if self.center is not None:
            block -= self.center[stored]
        block[:, columns == self.ones] = 1
        return block

    def row_blocks(self, columns: Ints) -> Iterator[tuple[slice, Floats]]:
        """Some columns, a few rows at a time."""
        cells = 2 * self.taken_cells if self.array is None else _BLOCK_CELLS
        height = max(cells // max(len(columns), 1), 256)
        for start in range(0, self.n, height):
            check_cancelled()
            yield slice(start, start + height), self.take(columns, slice(start, start + height))

    def column_blocks(self, columns: Ints, width: int = _WIDEST_BLOCK) -> list[Ints]:
        """Some columns, in pieces that are small enough to `take`."""
        width = min(max(self.taken_cells // self.n, _FIRST_LOOK), width)
        return [columns[start : start + width] for start in range(0, len(columns), width)]

    def scan(self, vectors: Floats, rows: slice = slice(None)) -> Floats:
        """Every column's product with some vectors. With an `array` they may cover just `rows`."""
        array, totals = self.array, vectors.sum(axis=0, keepdims=True)
        products = self.store.scan(vectors) if array is None else array[rows].T @ vectors
        if self.center is not None:
            products -= np.multiply.outer(self.center, totals[0])
            for some in self.column_blocks(self.far):
                products[some] = self.take(some, rows).T @ vectors
        return np.concatenate([products, totals])

    def scan_some(self, columns: Ints, vectors: Floats) -> Floats:
        """`X[:, columns].T @ vectors`."""
        if self._reads_all(columns):
            return self.scan(vectors)[columns]
        return np.sum([block.T @ vectors[rows] for rows, block in self.row_blocks(columns)], axis=0)

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """`X[:, columns] @ coef`."""
        if not self._reads_all(columns) or len(self.far):
            return np.concatenate([block @ coef for _, block in self.row_blocks(columns)])
        spread = np.zeros((self.ones + 1, *coef.shape[1:]))
        spread[columns] = coef
        level = spread[-1] - (0 if self.center is None else self.center @ spread[:-1])
        array = self.array  # a product with it whole copies no column
        return (self.store.times(spread[:-1]) if array is None else array @ spread[:-1]) + level

    def cross(self, columns: Ints, weights: Floats) -> Floats:
        """Every column's weighted product with some of them."""
        total = np.zeros((self.ones + 1, len(columns)))
        if self.array is None:
            for at in self.column_blocks(np.arange(len(columns))):
                total[:, at] = self.scan(self.take(columns[at]) * weights[:, None])
            return total
        for rows, block in self.row_blocks(columns):
            block *= weights[rows, None]
            total += self.scan(block, rows)
        return total

    def summed(self, summing: sp.csc_array, columns: Ints) -> Floats:
        """`summing @ X[:, columns]`, a few columns at a time."""
        sums, array = np.empty((summing.shape[0], len(columns)), order="F"), self.array
        by_column = array is not None and self.n >= _LONG_COLUMN  # spares a copy in row order
        for at in self.column_blocks(np.arange(len(columns)), 1 if by_column else _WIDEST_BLOCK):
            check_cancelled()
            some = columns[at]
            if self.center is not None or self.ones in some:
                sums[:, at] = summing @ self.take(some)
            elif array is not None and by_column:
                sums[:, at[0]] = summing @ array[:, some[0]]
            else:
                sums[:, at] = as_dense(summing @ self.store.block(some))
        return sums

    def squares(self, weights: Floats) -> Floats:
        """Every column's weighted sum of squares."""
        total, array = np.zeros(self.ones), self.array
        if self.center is None and array is not None and array.strides[0] > array.strides[1]:
            for rows, block in self.store.row_blocks(max(_BLOCK_CELLS // 8 // self.ones, 1)):
                total += weights[rows] @ block**2  # follows the memory
        elif self.center is None and array is not None and self.n >= _LONG_COLUMN:
            total[:] = [weights @ column**2 for column in array.T]
        else:
            for place, block in self.store.blocks():
                centred = block if self.center is None else as_dense(block) - self.center[place]
                total[place] = weights @ centred**2
        return np.append(total, weights.sum())

    def _reads_all(self, columns: Ints) -> bool:
        return self.store.is_sparse or 4 * len(columns) > self.ones


@dataclass(frozen=True, eq=False)
class Span:
    """The matrix `X[:, columns] @ white`, and any columns `beside` it.

    It is made some rows at a time, as `span[rows]`.
    """

    X: Regressors
    columns: Ints
    white: Floats
    beside: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.n, self.white.shape[1] + (0 if self.beside is None else self.beside.shape[1])

    def __getitem__(self, rows: slice | Ints) -> Floats:
        block = self.X.take(self.columns, rows) @ self.white
        return block if self.beside is None else np.hstack([block, self.beside[rows]])


class ColumnView:
    """Columns under some row weights, given the `free` ones, which are in every model.

    Rows of weight 0 are not fitted, but get residuals: a fold is a set of weights. `take`, `scan`
    and `times` are those of the whitened matrix U: each column less what the free ones explain,
    times `root`, and scaled to length 1. It is never formed.
    """

    def __init__(
        self, X: Regressors, weights: Floats, free: Ints, squares: Floats | None = None
    ) -> None:
        self.X, self.weights, self.free, self.n, self.p = X, weights, free, X.n, X.ones
        self._given_squares = squares
        self._products: LRUCache[int, Floats] = LRUCache(len, 4 * X.taken_cells)

    @classmethod
    def of(cls, problem: Problem, centred: bool) -> Self:
        """A problem's columns, given its unpenalised ones and, if `centred`, the constant."""
        moments = problem.store.measure(problem.norm_weights, centred, False).moments
        center, sd, lengths = scales(moments, standardize=True)
        far = np.flatnonzero((np.abs(center) > _FAR * sd) | (lengths == 0) & (center != 0))
        X = Regressors(problem.store, center if centred else None, far)
        squares = problem.n * np.append(moments.mean_square * (lengths > 0), 1)
        free = np.append(problem.free, X.ones) if centred else problem.free
        return cls(X, problem.n * problem.norm_weights, free, squares)

    @cached_property
    def whole_squares(self) -> Floats:
        """Every column's sum of squares, against which collinearity is judged."""
        given = self._given_squares
        return self.X.squares(self.weights) if given is None else given

    @cached_property
    def _on_free(self) -> tuple[Floats, Floats]:
        """The free columns' whitening, and every column's coordinates on that basis."""
        products = self.X.cross(self.free, self.weights)
        squares = np.diag(products[self.free])
        if self._given_squares is not None:  # a constant's rounding errors count for nothing
            squares = self._given_squares[self.free]
        white = ordered_whitening(products[self.free] * np.outer(squares > 0, squares > 0), squares)
        if not loses_digits(white, squares):
            return white, products @ white
        vectors = self.X.times(self.free, white)
        weighted = vectors * self.weights[:, None]
        again = whitening(vectors.T @ weighted)
        return white @ again, self.X.scan(weighted) @ again

    @property
    def df(self) -> int:
        """The rows, less the rank of the free columns."""
        return int(self.n - self._on_free[0].shape[1])

    @cached_property
    def free_slopes(self) -> Floats:
        """Every column's coefficients on the free ones, a row for each."""
        white, along = self._on_free
        return along @ white.T

    @cached_property
    def squares(self) -> Floats:
        """Every column's sum of squares given the free ones: 0 if it is collinear with them."""
        left = self.whole_squares - np.square(self._on_free[1]).sum(axis=1)
        left[self.free] = 0
        return np.where(is_collinear(left, self.whole_squares), 0.0, left)

    def products(self, columns: Ints) -> Floats:
        """Every column's product with some of them, given the free ones. They are cached."""

        def compute(new: list[int]) -> list[Floats]:
            along = self._on_free[1]
            whole = self.X.cross(np.array(new), self.weights)
            return [line.copy() for line in (whole - along @ along[new].T).T]

        lines = self._products.get_many(columns.tolist(), compute)
        return np.reshape(lines, (len(columns), self.p + 1)).T

    def whitening(self, columns: Ints) -> Floats:
        """That of some columns given the free ones."""
        return whitening(self.products(columns)[columns], self.whole_squares[columns])

    def span(self, selected: Ints) -> Span:
        """An orthonormal basis of the free columns and some others, from the cross products."""
        first, rest = self._on_free[0], self.whitening(selected)
        white = np.block(
            [
                [first, -self.free_slopes[selected].T @ rest],
                [np.zeros((len(selected), first.shape[1])), rest],
            ]
        )
        return Span(self.X, np.concatenate([self.free, selected]), white)

    # The whitened matrix U, whose columns that are not `live` are zero.

    @cached_property
    def root(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def lengths(self) -> Floats:
        """The length in the data's units that a column of U stands for."""
        return np.sqrt(self.squares[:-1])

    @cached_property
    def live(self) -> np.ndarray:
        return self.lengths > 0

    @property
    def idle(self) -> Ints:
        """The columns that are neither free nor live."""
        return np.setdiff1d(np.flatnonzero(~self.live), self.free)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal vectors that span the free columns, times `root`."""
        return self.X.take(self.free) @ self._on_free[0] * self.root[:, None]

    @cached_property
    def _factors(self) -> Floats:
        return self.live / np.where(self.live, self.lengths, 1.0)

    def project(self, vectors: Floats) -> Floats:
        """What the free columns leave of some vectors that are times `root`."""
        return vectors - self.basis @ (self.basis.T @ vectors)

    def scan(self, vector: Floats) -> Floats:
        """U'v, for a v that is projected already."""
        return self.X.scan(self.root * vector)[:-1] * self._factors

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """U[:, columns] coef."""
        return self.project(self.root * self.X.times(columns, coef * self._factors[columns]))

    def take(self, columns: Ints) -> Floats:
        """U[:, columns], dense."""
        taken = self.X.take(columns)
        taken *= self.root[:, None]
        taken *= self._factors[columns]
        return self.project(taken)

    def correlations(self, columns: Ints) -> Floats:
        """U'U[:, columns], from the cached products."""
        return self.products(columns)[:-1] * self._factors[:, None] * self._factors[columns]

    def least_correlation(self, columns: Ints, floor: float = 0.0) -> float:
        """The least absolute correlation of any two, or the first that is found below `floor`."""
        if len(columns) == 1:
            return 1.0
        few = self.take(columns[:: -(-len(columns) // _FIRST_LOOK)])
        least, blocks = min(float(np.abs(few.T @ few).min()), 1.0), self.X.column_blocks(columns)
        for at, block in enumerate(blocks):
            if least < floor:
                break
            rows = self.take(block).T
            for other in blocks[at:]:
                check_cancelled()
                products = rows @ (rows.T if other is block else self.take(other))
                least = min(least, float(np.abs(products).min()))
        return least
