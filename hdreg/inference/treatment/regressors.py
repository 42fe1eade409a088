"""Weighted least squares on subsets of one matrix, which is never copied or scaled."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Array, Floats, Ints
from hdreg.data.store import as_dense

REPRODUCED = 1e-11
"""Other columns reproduce one when they leave less than this share of its sum of squares."""
_BLOCK_CELLS = 2**18
_CACHED_CELLS = 2**15
_LONG_COLUMN = 20_000


def whitening(gram: Floats, squares: Floats | None = None) -> Floats:
    """W with `W.T @ gram @ W = I`. It has rows of zeros for columns that the others reproduce.

    That is judged against `squares`, by default the diagonal.
    """
    squares = np.diag(gram) if squares is None else squares
    if not (np.diag(gram) > REPRODUCED * squares).any():
        return np.zeros((len(gram), 0))
    inverse = (squares > 0) / np.sqrt(np.where(squares > 0, squares, 1))
    root, pivots, rank, _ = linalg.lapack.dpstrf(gram * inverse * inverse[:, None], REPRODUCED)
    white = np.zeros((len(gram), rank))
    white[pivots[:rank] - 1] = np.triu(linalg.lapack.dtrtri(root[:rank, :rank])[0])
    return white * inverse[:, None]


@dataclass(frozen=True, eq=False)
class Regressors:
    """Columns, dense or CSC. Position `ones`, after the last of them, is a column of ones."""

    values: Array
    is_sparse: bool = False

    @property
    def n(self) -> int:
        return self.values.shape[0]

    @property
    def ones(self) -> int:
        return self.values.shape[1]

    def take(self, columns: Ints, rows: slice = slice(None)) -> Floats:
        """A dense copy of some columns."""
        stored = np.minimum(columns, self.ones - 1)
        if self.is_sparse:
            block = as_dense(self.values[:, stored][rows])
        else:
            block = self.values[rows, stored]
        block[:, columns == self.ones] = 1
        return block

    def chunks(self, columns: Ints) -> Iterator[tuple[slice, Floats]]:
        """Some columns, a few rows at a time."""
        cells = _BLOCK_CELLS * (32 if self.is_sparse else 1)
        height = max(cells // max(len(columns), 1), 256)
        for start in range(0, self.n, height):
            check_cancelled()
            yield slice(start, start + height), self.take(columns, slice(start, start + height))

    def scan(self, vectors: Floats, rows: slice = slice(None)) -> Floats:
        """Every column's product with vectors that cover `rows`."""
        whole = len(vectors) == self.n
        products = (self.values if whole else self.values[rows]).T @ vectors
        return np.concatenate([products, vectors.sum(axis=0, keepdims=True)])

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """`X[:, columns] @ coef`."""
        if self.is_sparse or 4 * len(columns) > self.ones:
            spread = np.zeros((self.ones + 1, *coef.shape[1:]))
            spread[columns] = coef
            return self.values @ spread[:-1] + spread[-1]
        return np.concatenate([block @ coef for _, block in self.chunks(columns)])

    def cross(self, columns: Ints, weights: Floats) -> Floats:
        """Every column's weighted product with some of them."""
        total = np.zeros((self.ones + 1, len(columns)))
        for rows, block in self.chunks(columns):
            block *= weights[rows, None]
            total += self.scan(block, rows)
        return total

    def summed(self, summing: sp.csc_array, columns: Ints) -> Floats:
        """`summing @ X[:, columns]`, a few columns at a time."""
        sums = np.empty((summing.shape[0], len(columns)), order="F")
        width = max(4 * _BLOCK_CELLS // self.n, 1)
        if self.n >= _LONG_COLUMN and not self.is_sparse:
            for at, j in enumerate(columns.tolist()):  # a block would be copied into row order
                check_cancelled()
                sums[:, at] = summing @ (self.values[:, j] if j < self.ones else np.ones(self.n))
            return sums
        for start in range(0, len(columns), width):
            check_cancelled()
            some = columns[start : start + width]
            if self.is_sparse and self.ones not in some:
                sums[:, start : start + width] = (summing @ self.values[:, some]).toarray()
            else:
                sums[:, start : start + width] = summing @ self.take(some)
        return sums

    def squares(self, weights: Floats) -> Floats:
        """Every column's weighted sum of squares."""
        if self.is_sparse:
            return np.append(weights @ self.values**2, weights.sum())
        total = np.zeros(self.ones)
        if self.values.strides[0] < self.values.strides[1]:  # follow the memory
            for start in range(0, self.ones, width := max(_CACHED_CELLS // self.n, 1)):
                total[start : start + width] = weights @ self.values[:, start : start + width] ** 2
        else:
            for start in range(0, self.n, height := max(_CACHED_CELLS // self.ones, 1)):
                total += weights[start : start + height] @ self.values[start : start + height] ** 2
        return np.append(total, weights.sum())


class Regressions:
    """Regressions that share row weights and the `free` columns, which are in every model.

    Rows of weight 0 are not fitted, but get residuals: a fold is a set of weights. Cross products
    are computed when first needed, and kept.
    """

    def __init__(self, X: Regressors, weights: Floats, free: Ints) -> None:
        self.X, self.weights, self.free = X, weights, free
        self._products: dict[int, Floats] = {}

    def products(self, columns: Ints) -> Floats:
        """`X.T @ W @ X[:, columns]`."""
        new = np.array([j for j in columns.tolist() if j not in self._products], dtype=np.int64)
        if len(new):
            self._products.update(zip(new.tolist(), self.X.cross(new, self.weights).T, strict=True))
        known = [self._products[j] for j in columns.tolist()]
        return np.reshape(known, (len(columns), self.X.ones + 1)).T

    @cached_property
    def _on_free(self) -> tuple[Floats, Floats]:
        """An orthonormal basis of the free columns, and every column's coordinates on it."""
        products = self.products(self.free)
        white = whitening(products[self.free])
        return white, products @ white

    @cached_property
    def free_slopes(self) -> Floats:
        """Every column's coefficients on the free ones, a row for each."""
        white, along = self._on_free
        return along @ white.T

    @cached_property
    def squares(self) -> Floats:
        """Every column's sum of squares given the free ones: 0 if they reproduce it."""
        whole = self.X.squares(self.weights)
        left = whole - np.square(self._on_free[1]).sum(axis=1)
        return np.where(left > 100 * REPRODUCED * whole, left, 0)

    def partial_products(self, columns: Ints) -> Floats:
        """`products`, given the free columns."""
        along = self._on_free[1]
        return self.products(columns) - along @ along[columns].T

    def fit(self, targets: Floats, selected: Ints) -> "LinearFit":
        """Least squares of a vector, or of some columns, on the free and the selected columns."""
        columns = np.concatenate([self.free, selected])
        white = whitening(self.products(columns)[columns])
        weights = self.weights.reshape(-1, *[1] * (targets.ndim - 1))
        coef, residuals = np.zeros((len(columns), *targets.shape[1:])), targets
        # Normal equations lose digits to collinear columns, and a second pass wins them back.
        size = np.abs(white) * np.sqrt(np.diag(self.products(columns)[columns]))[:, None]
        for _ in range(1 if size.max(initial=0) < 100 else 3):
            coef += white @ (white.T @ self._scan(columns, weights * residuals))
            residuals = targets - self.X.times(columns, coef)
        return LinearFit(Span(columns, white), coef, residuals)

    def _scan(self, columns: Ints, vectors: Floats) -> Floats:
        if self.X.is_sparse or 4 * len(columns) > self.X.ones:
            return self.X.scan(vectors)[columns]
        return np.sum([block.T @ vectors[rows] for rows, block in self.X.chunks(columns)], axis=0)


class Span(NamedTuple):
    """`X[:, columns] @ white` is an orthonormal basis of a model, under its weights."""

    columns: Ints
    white: Floats

    @property
    def rank(self) -> int:
        return self.white.shape[1]


class LinearFit(NamedTuple):
    """`coef` has a row for each of the span's columns."""

    span: Span
    coef: Floats
    residuals: Floats
