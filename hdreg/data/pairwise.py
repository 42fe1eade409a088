"""Columns that may have missing cells, whose moments come from the cells that are present."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.dense import DenseStore
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import scales, sd_factor


def has_gaps(problem: Problem) -> bool:
    return problem.pairwise and not problem.store.is_sparse


def filled(problem: Problem) -> Problem:
    """The problem with column means in the cells that pairwise moments passed over."""
    if not has_gaps(problem):
        return problem
    X = problem.X
    store = DenseStore(np.where(np.isnan(X), np.nanmean(X, axis=0), X))
    return replace(problem, store=store, pairwise=False)


def pairwise_matrix(problem: Problem, standardize: bool) -> tuple[Matrix, sp.csr_array]:
    """The columns over their SDs (divisor count - 1) with 0 in the gaps; and the gaps, (p, n)."""
    X, norm_weights = np.asarray(problem.X), problem.norm_weights
    missing = np.isnan(X)
    gaps = sp.csr_array(missing.T).astype(np.float64)
    counts = problem.n - np.diff(gaps.indptr)
    store, covered = _centres_in_gaps(X, missing, norm_weights, problem.intercept)
    measured = store.measure(norm_weights, problem.intercept, False)
    mean_square = measured.moments.mean_square / covered * counts / np.maximum(counts - 1, 1)
    moments = measured.moments._replace(mean_square=mean_square)
    return store.matrix(measured, *scales(moments, standardize)), gaps


def column_sds(problem: Problem, columns: Ints | None = None) -> Floats:
    """Weighted SDs of all or some columns, with divisor n - 1: the unit of `standardized=True`."""
    if columns is not None and 2 * len(columns) > problem.p:  # reading all costs less than a copy
        return column_sds(problem)[columns]
    problem = problem if columns is None else problem.columns(columns)
    store, covered = problem.store, np.ones(problem.p)
    if has_gaps(problem):
        X = np.asarray(problem.X)
        store, covered = _centres_in_gaps(X, np.isnan(X), problem.norm_weights, True)
    mean_square = store.measure(problem.norm_weights, True, False).moments.mean_square
    return np.sqrt(mean_square / covered) * sd_factor(problem.n)


def _centres_in_gaps(
    X: Floats, missing: Bools, norm_weights: Floats, centred: bool
) -> tuple[DenseStore, Floats]:
    """A copy of X with each column's centre in its gaps, and the fraction of each that is present.

    A constant column stays constant.
    """
    covered = np.where(missing.all(axis=0), 1.0, np.einsum("i,ij->j", norm_weights, ~missing))
    if not centred:
        return DenseStore(np.where(missing, 0.0, X)), covered
    first = np.nan_to_num(X[missing.argmin(axis=0), np.arange(X.shape[1])])
    values = X - first
    values[missing] = 0
    center = first + norm_weights @ values / covered
    np.copyto(values, X)
    np.copyto(values, center, where=missing)
    return DenseStore(values), covered
