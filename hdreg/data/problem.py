"""The arrays of one regression."""

from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import migration, stored
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.data.dense import DenseStore
from hdreg.data.narrow.block import Block
from hdreg.data.narrow.store import NarrowStore
from hdreg.data.sparse import SparseStore
from hdreg.data.store import Store

_BY_ROW = ("y", "weights", "offset", "trials", "strata", "clusters")


class Imputer(Protocol):
    """Knows which cells of X were filled in, so that a fold can learn the fills again."""

    def split(self, X: Array, train: Ints, test: Ints) -> tuple[Array, Array, "Imputer"]:
        """Both sets of rows, filled from `train` alone, and the imputer of the training rows."""
        ...


def normalize_weights(weights: Floats | None, n: int) -> Floats:
    """The weights of n rows, scaled to sum to 1 without overflow."""
    if weights is None:
        return np.full(n, 1 / n)
    relative = weights / weights.max()
    return relative / relative.sum()


def as_store(X: Array | Store) -> Store:
    """The store of an array or a canonical CSC matrix."""
    if isinstance(X, Store):
        return X
    if X.shape[1] == 0:  # the dense kernels need a first cell
        return SparseStore(sp.csc_array(X.shape))
    if not isinstance(X, np.ndarray):
        return SparseStore(X)
    return DenseStore(X) if X.dtype == np.float64 else NarrowStore((Block.of(X),))


@stored("Problem")
class Problem:
    """Checked float64 arrays in the data's units. Nothing ever writes to them.

    Attributes
    ----------
    store
        The predictors, without a constant column for the intercept. An array is put in its store.
    y
        Shape (n,), with proportions from 0 to 1 for binomial; (n, K) indicators for multinomial;
        (n, 2) time and 0/1 status for Cox.
    weights
        Positive and relative. For a binomial response they include the number of trials.
    trials
        The binomial trials of each row, when the response came as wins and losses.
    strata
        Codes from 0, for Cox.
    unpenalized
        Marks the columns that are always in the model.
    pairwise
        X holds NaN, and moments come from the pairs that are present.
    borrowed
        X may be the caller's memory. Call `owned` before keeping the problem.
    clusters
        Shape (n, 1), or (n, 2) for two-way clusters: codes of rows that are not independent.
    """

    store: Store
    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None
    trials: Floats | None = None
    strata: Ints | None = None
    unpenalized: Bools | None = None
    intercept: bool = True
    imputer: Imputer | None = None
    pairwise: bool = False
    borrowed: bool = False
    clusters: Ints | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "store", as_store(self.store))

    @property
    def X(self) -> Array:
        """All the predictors in memory. Only this folder and the tests should need them so."""
        return self.store.load()

    @property
    def n(self) -> int:
        return self.store.shape[0]

    @property
    def p(self) -> int:
        return self.store.shape[1]

    @property
    def norm_weights(self) -> Floats:
        """The weights, scaled to sum to 1."""
        return normalize_weights(self.weights, self.n)

    @property
    def relative_weights(self) -> Floats:
        """The caller's weights, without any binomial trials, scaled to average 1."""
        if self.weights is None:
            return np.ones(self.n)
        weights = self.weights / self.weights.max()
        if self.trials is not None:
            weights = weights / self.trials
        return weights / weights.mean()

    @property
    def likelihood_weights(self) -> Floats:
        """How many observations each row counts for."""
        return self.relative_weights * (1.0 if self.trials is None else self.trials)

    @property
    def y_less_offset(self) -> Floats:
        """What a linear model has to explain."""
        return self.y if self.offset is None else self.y - self.offset

    @property
    def free(self) -> Ints:
        """Positions of the unpenalised columns."""
        return np.flatnonzero([] if self.unpenalized is None else self.unpenalized)

    def linear_predictor(self, coef: Floats) -> Floats:
        """With the offset, for coefficients that start with any intercept."""
        slopes = coef[int(self.intercept) :]
        used = np.flatnonzero(slopes)
        eta = self.store.times(slopes[used], used) + coef[0] * self.intercept
        return eta if self.offset is None else eta + self.offset

    def owned(self) -> Self:
        """The problem with an X that the caller cannot change."""
        return replace(self, store=self.store.owned(), borrowed=False) if self.borrowed else self

    def with_workers(self, n_jobs: int | None) -> Self:
        """The problem with `n_jobs` workers for each pass over an opened matrix."""
        store = self.store.with_workers(n_jobs)
        return self if store is self.store else replace(self, store=store)

    def in_memory(self, needed: bool = True) -> Self:
        """The problem with an opened matrix loaded. One too large is an error if `needed`."""
        return replace(self, store=self.store.in_memory(needed)) if self.store.is_opened else self

    def with_columns(self, X: Array | Store, unpenalized: Bools | None = None) -> Self:
        """The same rows, with other predictors."""
        return replace(
            self, store=as_store(X), unpenalized=unpenalized, imputer=None, borrowed=False
        )

    def columns(self, kept: Ints) -> Self:
        """The problem on a copy of some columns, with any fills now fixed."""
        unpenalized = None if self.unpenalized is None else self.unpenalized[kept]
        return self.with_columns(self.store.columns(kept), unpenalized)

    def outcomes(self, rows: Ints) -> Self:
        """Some rows without their columns: all that a measure or a family reads."""
        blank = as_store(np.empty((len(rows), 0)))
        return replace(self._on_rows(rows, blank), unpenalized=None, borrowed=False)

    def rows(self, kept: Ints) -> Self:
        """The problem on some rows, with missing cells filled from those rows alone."""
        return self.split(kept, kept[:0])[0]

    def split(self, train: Ints, test: Ints) -> tuple[Self, Self]:
        """Training and test problems: views, unless missing cells are filled from `train`."""
        imputer = None
        parts: list[Array | Store] = [self.store.rows(train), self.store.rows(test)]
        if self.imputer is not None:
            *parts, imputer = self.imputer.split(self.X, train, test)
        if self.pairwise and not self.store.is_sparse:
            X_train, X_test = (as_store(part).load() for part in parts)
            present = np.maximum(np.isfinite(X_train).sum(axis=0), 1)
            parts[1] = np.where(np.isnan(X_test), np.nansum(X_train, axis=0) / present, X_test)
        return self._on_rows(train, parts[0], imputer), self._on_rows(test, parts[1])

    def _on_rows(self, rows: Ints, X: Array | Store, imputer: Imputer | None = None) -> Self:
        cut = {name: v[rows] for name in _BY_ROW if (v := getattr(self, name)) is not None}
        return replace(self, store=as_store(X), imputer=imputer, **cut)


@migration("Problem", version=1)
def _put_in_store(fields: dict[str, Any]) -> dict[str, Any]:
    return {"store" if name == "X" else name: value for name, value in fields.items()}
