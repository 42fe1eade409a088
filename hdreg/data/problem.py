"""The arrays of one regression."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints, Matrix


class Imputer(Protocol):
    """Knows which cells of X were filled in, so that a fold can learn the fills again."""

    def split(self, X: Matrix, train: Ints, test: Ints) -> tuple[Matrix, Matrix, "Imputer"]:
        """Both sets of rows, filled from `train` alone, and the imputer of the training rows."""
        ...


@stored("Problem")
@dataclass(frozen=True, eq=False)
class Problem:
    """Checked float64 arrays in the data's units. Nothing ever writes to them.

    Attributes
    ----------
    X
        Dense with any strides, or canonical CSC. It has no constant column for the intercept.
    y
        Shape (n,), with shares from 0 to 1 for binomial; (n, K) indicators for multinomial;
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
    """

    X: Matrix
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

    @property
    def n(self) -> int:
        return self.X.shape[0]

    @property
    def p(self) -> int:
        return self.X.shape[1]

    @property
    def shares(self) -> Floats:
        """The weights, scaled to sum to 1."""
        if self.weights is None:
            return np.full(self.n, 1 / self.n)
        relative = self.weights / self.weights.max()
        return relative / relative.sum()

    @property
    def free(self) -> Ints:
        """Positions of the unpenalised columns."""
        return np.flatnonzero([] if self.unpenalized is None else self.unpenalized)

    def owned(self) -> Self:
        """The problem with an X that the caller cannot change."""
        if not self.borrowed:
            return self
        X = self.X.copy() if sp.issparse(self.X) else self.X.copy(order="K")
        return replace(self, X=X, borrowed=False)

    def columns(self, kept: Ints) -> Self:
        """The problem on some columns, with any fills now fixed."""
        unpenalized = None if self.unpenalized is None else self.unpenalized[kept]
        return replace(
            self, X=self.X[:, kept], unpenalized=unpenalized, imputer=None, borrowed=False
        )

    def rows(self, kept: Ints) -> Self:
        """The problem on some rows, with missing cells filled from those rows alone."""
        return self.split(kept, kept[:0])[0]

    def split(self, train: Ints, test: Ints) -> tuple[Self, Self]:
        """Training and test problems. Missing cells of both are filled from the training rows."""
        imputer = None
        if self.imputer is not None:
            X_train, X_test, imputer = self.imputer.split(self.X, train, test)
        else:
            X_train, X_test = take_rows(self.X, train), take_rows(self.X, test)
        if self.pairwise:
            present = np.maximum(np.isfinite(X_train).sum(axis=0), 1)
            X_test = np.where(np.isnan(X_test), np.nansum(X_train, axis=0) / present, X_test)
        return self.with_rows(train, X_train, imputer), self.with_rows(test, X_test)

    def with_rows(self, rows: Ints, X: Matrix, imputer: Imputer | None = None) -> Self:
        """The row-wise arrays at `rows`, beside a matrix that is already cut to them."""
        cut = {
            name: values[rows]
            for name in ("y", "weights", "offset", "trials", "strata")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, X=X, imputer=imputer, borrowed=False, **cut)


def take_rows(X: Matrix, rows: Ints) -> Matrix:
    """A copy of some rows, in the layout of X."""
    if sp.issparse(X):
        taken = sp.csc_array(X[rows])
        taken.sort_indices()
        return taken
    return X.T.take(rows, axis=1).T if X.flags.f_contiguous else X[rows]


def dense_columns(X: Matrix, columns: Ints) -> Floats:
    """A dense copy of some columns."""
    taken = X[:, columns]
    return taken.toarray() if isinstance(taken, sp.csc_array) else taken
