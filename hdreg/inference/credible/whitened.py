"""Columns in the metric in which the noise is taken as independent and of one variance."""

from functools import cached_property

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.inference.bayes.vectors import VectorCache
from hdreg.inference.linear.basis import is_collinear, orthonormal_basis
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import sums_by

_BATCH, _SPARSE_BATCH, _OPENED_BATCH = 32, 4, 256


class Whitened:
    """A view's columns of length 1, by generalised least squares if rows share random intercepts.

    `ratio` is the variance of the intercept of each of the `clusters`, over that of a row of
    weight 1.
    """

    def __init__(self, view: ColumnView, clusters: Ints | None = None, ratio: float = 0.0) -> None:
        self.view, self._clusters, self.ratio = view, clusters if ratio > 0 else None, ratio
        self.basis, self._scales = view.basis, np.ones(view.p)
        if self._clusters is None:
            return
        totals = np.bincount(self._clusters, view.weights)
        self._shrinkage = (1 - 1 / np.sqrt(1 + ratio * totals)) / totals
        if self.basis.size:
            self.basis = orthonormal_basis(self._demeaned(view.basis)).vectors
        for block in view.X.column_blocks(np.arange(view.p)):
            check_cancelled()
            squares = np.square(self.take(block)).sum(axis=0)
            lost = is_collinear(squares, np.ones(1))
            self._scales[block] = ~lost / np.sqrt(np.where(lost, 1, squares))

    def _demeaned(self, vectors: Floats) -> Floats:
        if self._clusters is None:
            return vectors
        root = self.view.root[:, None]
        means = self._shrinkage[:, None] * sums_by(self._clusters, root * vectors)
        return vectors - root * means[self._clusters]

    def _whiten(self, vectors: Floats) -> Floats:
        vectors = self._demeaned(vectors)
        return vectors - self.basis @ (self.basis.T @ vectors)

    @cached_property
    def factors(self) -> Floats:
        """From a column's coefficient here to one in the data's units: 0 if it is not live."""
        return self._scales * self.view.live / np.where(self.view.live, self.view.lengths, 1)

    def response(self, y: Floats) -> Floats:
        return self._whiten((self.view.root * y)[:, None])[:, 0]

    def take(self, columns: Ints) -> Floats:
        taken = self.view.take(columns)
        return taken if self._clusters is None else self._whiten(taken) * self._scales[columns]

    def scan(self, vectors: Floats) -> Floats:
        """Every column's products with some whitened vectors."""
        products = self.view.X.scan(self.view.root[:, None] * self._demeaned(vectors))
        return products[:-1] * self.factors[:, None]

    def _correlations(self, columns: Ints) -> Floats:
        return self.scan(self.take(columns))

    def gram(self, batched: bool = True) -> VectorCache:
        """The columns of the Gram matrix. A pass over the rows computes a batch of them."""
        X, store = self.view.X, self.view.X.store
        batch = _OPENED_BATCH if store.is_opened else _SPARSE_BATCH if store.is_sparse else _BATCH
        batch = max(min(batch, 2 * X.taken_cells // X.n), 1) if batched else 1
        return VectorCache(self._correlations, self.view.p, self.view.p, batch, store)
