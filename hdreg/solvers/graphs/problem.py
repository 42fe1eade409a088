"""The arrays of one graphical model, and their moments."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import orth

from hdreg.base.errors import InputError
from hdreg.base.long_calls import gram, interruptible
from hdreg.base.memory import require_memory
from hdreg.base.parallel import run_in_memory
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import normalize_weights
from hdreg.data.store import require_within
from hdreg.solvers.graphs.incomplete import normal_scores, shrink_scarce_pairs, typical_count
from hdreg.solvers.graphs.ranks import nearest_definite, rank_correlation, rank_influences

_EPS = np.finfo(np.float64).eps


@stored("GraphProblem")
class GraphProblem:
    """Checked float64 arrays in the data's units. Nothing ever writes to them.

    Attributes
    ----------
    values
        Shape (n, d), with level codes from 0 for discrete nodes. None when `S` was given.
    weights
        Positive and relative.
    S
        A covariance matrix that was given in place of rows. It is used as it is.
    nobs
        The number of rows behind `S`, if it is known.
    n_levels
        Shape (d,): the levels of each discrete node in the whole data, also in a subset of rows.
    pairwise
        `values` holds NaN, and moments come from the pairs that are present.
    filled
        Marks the cells that were missing, and hold their column's mean or commonest level.
    whole_variances
        In a subset of rows, the variances in all rows. A column that is constant in the subset
        gets this variance and no covariance.
    correlation
        With "spearman" or "kendall" only the order of `values` counts. The moments are then those
        of the latent Gaussian variables, whose variances are 1. A subset of rows has its own ranks.
    definite
        Whether the method needs an indefinite matrix of rank correlations to be made definite.
    covariates
        Orthonormal columns that every node is adjusted for, besides a constant. The moments are
        those of the residuals, which a subset of rows takes from its own regressions.
    memory
        The bound on the work space, for rows that came from an opened matrix.
    """

    values: Floats | None = None
    weights: Floats | None = None
    S: Floats | None = None
    nobs: int | None = None
    n_levels: Ints | None = None
    pairwise: bool = False
    filled: Bools | None = None
    whole_variances: Floats | None = None
    correlation: str = "pearson"
    definite: bool = False
    covariates: Floats | None = None
    memory: float | None = None

    def require_room(self, n_bytes: float, what: str, remedy: str) -> None:
        """As `Store.require_room`. The rows that were loaded count against `memory`."""
        require_memory(n_bytes, what, f"{remedy}.")
        if self.memory is not None:
            require_within(n_bytes + 8.0 * self.n_rows * self.d, self.memory, what, remedy)

    @property
    def _X(self) -> Floats:
        assert self.values is not None
        return self.values

    @property
    def n_rows(self) -> int:
        """The rows that are held: none if `S` was given."""
        return 0 if self.values is None else len(self.values)

    @property
    def ranked(self) -> bool:
        return self.correlation != "pearson"

    @property
    def n(self) -> int | None:
        """The rows, less one for each covariate."""
        return self.nobs if self.values is None else len(self.values) - self.n_covariates

    @property
    def effective_n(self) -> float | None:
        """The number of equal and complete rows that would give a typical covariance's noise."""
        if self.values is None:
            return self.nobs
        complete = typical_count(self.pair_counts()) / self.n_rows if self.pairwise else 1
        return max(self.kish_size * complete - self.n_covariates, 1)

    @property
    def kish_size(self) -> float:
        """Kish's effective sample size under the weights."""
        return (
            self.n_rows
            if self.weights is None
            else 1 / float(self.norm_weights @ self.norm_weights)
        )

    @cached_property
    def basis(self) -> Floats:
        """The constant and the covariates, times the roots of the weights, made orthonormal."""
        root = np.sqrt(self.norm_weights)[:, None]
        if self.covariates is None:
            return root
        return orth(np.hstack([root, root * self.covariates]), rcond=1e-8)

    @property
    def n_covariates(self) -> int:
        return 0 if self.covariates is None else self.basis.shape[1] - 1

    @property
    def d(self) -> int:
        return self._X.shape[1] if self.S is None else len(self.S)

    @property
    def norm_weights(self) -> Floats:
        """The weights, scaled to sum to 1."""
        return normalize_weights(self.weights, len(self._X))

    def rows(self, kept: Ints, fills_from: Ints | None = None) -> Self:
        """The problem on some rows, with missing cells filled from those rows or from others."""
        values = self._X[kept]
        if self.filled is not None:
            fills = self._fills(self.filled, kept if fills_from is None else fills_from)
            values = np.where(self.filled[kept] & ~np.isnan(fills), fills, values)
        whole = self.whole_variances
        if whole is None and self.n_levels is None:
            whole = self.variances()
        weights = None if self.weights is None else self.weights[kept]
        part = replace(self, values=values, weights=weights, filled=None, whole_variances=whole)
        return part if self.covariates is None else replace(part, covariates=self.covariates[kept])

    def means(self) -> Floats:
        """The weighted mean of each column, over the values that are present."""
        return self._column_means(self._X)

    def centred(self) -> Floats:
        """A new array of the columns, less their means or their regressions on the covariates."""
        centred = self._X - self.means()
        centred -= self._column_means(centred)
        if self.covariates is not None:
            root = np.sqrt(self.norm_weights)[:, None]
            centred -= (self.basis / root) @ ((self.basis * root).T @ centred)
        return centred

    def variances(self) -> Floats:
        """The variance of each column, with the divisor n; or the diagonal of `S`."""
        if self.S is not None:
            return self.S.diagonal()
        if self.ranked:
            return np.ones(self.d)
        return self._column_means(self.centred() ** 2)

    def covariance(
        self, ddof: int = 0, n_jobs: int | None = 1, progress: Progress = False
    ) -> Floats:
        """A new, exactly symmetric matrix, with the divisor n - `ddof`; or a copy of `S`."""
        if self.S is not None:
            return self.S.copy()
        if self.ranked:
            R = rank_correlation(self._X, self.norm_weights, self.correlation, n_jobs, progress)
            if self.pairwise:
                shrink_scarce_pairs(R, self.pair_counts())
            return nearest_definite(R) if self.definite else R
        centred = self.centred()
        if self.pairwise:
            S = _pairwise_covariance(centred, self.norm_weights, ddof)
            shrink_scarce_pairs(S, self.pair_counts())
        else:
            n = len(centred)
            centred *= np.sqrt(self.norm_weights * (n / (n - self.n_covariates - ddof)))[:, None]
            S = gram(centred, n_jobs)
        if self.whole_variances is not None:
            rounding = (_EPS * self.means()) ** 2 + _EPS * self.whole_variances
            constant = np.flatnonzero(S.diagonal() <= rounding)
            S[constant] = S[:, constant] = 0
            S[constant, constant] = self.whole_variances[constant]
        return S

    def scores(self, train: Self) -> Floats:
        """The rows about the means of `train`, or for ranks their own normal scores."""
        return normal_scores(self._X, self.norm_weights) if self.ranked else self._X - train.means()

    def scatter(self, train: Self) -> Floats:
        """The covariance of held-out rows, about what `train` predicts of them."""
        if self.ranked:
            return rank_correlation(self._X, self.norm_weights, self.correlation)
        if self.covariates is not None:
            return self._added_scatter(train)
        centred = self.scores(train)
        if self.pairwise:
            sums, totals = _pair_sums(centred, self.norm_weights)
            return np.divide(sums, totals, out=sums, where=totals > 0)
        centred *= np.sqrt(self.norm_weights)[:, None]
        return gram(centred)

    def codes(self) -> Ints:
        """Shape (d, n): the levels of discrete nodes."""
        return self._X.T.astype(np.int64)

    def constant_columns(self) -> Ints:
        """The columns with fewer than two distinct values."""
        return np.flatnonzero(~(np.fmin.reduce(self._X) < np.fmax.reduce(self._X)))

    def pair_counts(self) -> Floats:
        """Shape (d, d): the number of rows that have both columns."""
        return gram((~np.isnan(self._X)).astype(np.float64))

    def standardized(self) -> Floats:
        """The columns with mean 0 and mean square 1, and 0 where they are missing."""
        centred = self.centred()
        centred /= np.sqrt(self._column_means(centred**2))
        return np.nan_to_num(centred, copy=False)

    def residuals(self, contrasts: Floats | sp.csc_array) -> Floats:
        """The standardised columns times a d x d matrix."""
        return interruptible(
            2.0 * self.n_rows * contrasts.size, operator.matmul, self.standardized(), contrasts
        )

    def rank_influences(self, n_jobs: int | None) -> Iterator[NDArray[np.float32]]:
        """Each row's influence on the rank correlations, by pair and row, some rows at a time."""
        return rank_influences(self._X, self.norm_weights, self.correlation, n_jobs)

    def _added_scatter(self, train: Self) -> Floats:
        """What these rows add to the residual cross products of `train`, per degree of freedom.

        That is independent of `train`, even for a batch that only these rows have.
        """
        stacked: dict[str, Any] = {
            name: np.concatenate([getattr(train, name), getattr(self, name)])
            for name in ("values", "weights", "covariates")
            if getattr(self, name) is not None
        }
        sums, totals = [], []
        for part in (train, replace(train, **stacked)):
            weights = np.ones(part.n_rows) if part.weights is None else part.weights
            sums.append(gram(part.centred() * np.sqrt(weights)[:, None]))
            totals.append(weights @ (1 - np.square(part.basis).sum(axis=1)))
        if totals[1] - totals[0] <= 1e-8 * totals[1]:
            raise InputError(
                "The unpenalized terms fit every row of one fold exactly. Use fewer folds, or "
                'select("ebic").'
            )
        return (sums[1] - sums[0]) / (totals[1] - totals[0])

    def _fills(self, filled: Bools, rows: Ints) -> Floats:
        """Each column's mean or commonest level in some rows; NaN where they have no value."""
        values, weights = self._X[rows], self.norm_weights[rows, None] * ~filled[rows]
        totals = weights.sum(axis=0)
        if self.n_levels is None:
            return (weights * values).sum(axis=0) / np.where(totals > 0, totals, np.nan)
        counts = [(weights * (values == code)).sum(axis=0) for code in range(self.n_levels.max())]
        return np.where(totals > 0, np.argmax(counts, axis=0), np.nan)

    def _column_means(self, values: Floats) -> Floats:
        if not self.pairwise:
            return self.norm_weights @ values
        present = ~np.isnan(values)
        totals = self.norm_weights @ present
        return self.norm_weights @ np.where(present, values, 0) / np.where(totals > 0, totals, 1)


def to_correlation(S: Floats, n_jobs: int | None = 1) -> Floats:
    """Rescale a covariance matrix in place to a unit diagonal, and return the SDs."""
    sd = np.sqrt(S.diagonal())

    def rescale(block: slice) -> None:
        S[block] /= sd[block, None] * sd  # one rounding an entry keeps S exactly symmetric

    run_in_memory(rescale, [slice(start, start + 256) for start in range(0, len(S), 256)], n_jobs)
    np.fill_diagonal(S, 1.0)
    return sd


def largest_off_diagonal(S: Floats) -> Floats:
    """The largest size of an entry off the diagonal in each row; zero if it is only rounding."""
    largest, sd = np.empty(len(S)), np.sqrt(S.diagonal())
    for start in range(0, len(S), 256):
        sizes = np.abs(S[start : start + 256])
        np.fill_diagonal(sizes[:, start:], 0)
        largest[start : start + 256] = sizes.max(axis=1)
    return np.where(largest > 100 * _EPS * sd * sd.min(), largest, 0.0)


def _pair_sums(centred: Floats, norm_weights: Floats) -> tuple[Floats, Floats]:
    """For each pair of columns, the weighted sum of products and the weight of its rows."""
    root = np.sqrt(norm_weights)[:, None]
    filled, present = np.nan_to_num(centred) * root, ~np.isnan(centred) * root
    return gram(filled), gram(present)


def _pairwise_covariance(centred: Floats, norm_weights: Floats, ddof: int) -> Floats:
    """Each pair's covariance over the rows that have both, about those rows' own means."""
    sums, totals = _pair_sums(centred, norm_weights)
    present = (~np.isnan(centred)).astype(np.float64)
    counts = gram(present)
    enough = counts > 1
    totals[~enough] = 1
    weighted = np.nan_to_num(centred) * norm_weights[:, None]
    firsts = interruptible(2.0 * len(present) * sums.size, np.matmul, weighted.T, present)
    sums -= firsts * firsts.T / totals
    sums *= np.divide(counts, (counts - ddof) * totals, out=np.zeros_like(sums), where=enough)
    return sums
