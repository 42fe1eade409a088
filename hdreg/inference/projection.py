"""The linear algebra of a second stage: a basis for its model, and every column added to it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from hdreg.base.long_calls import decomposed
from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.store import Store, as_dense
from hdreg.families import Family
from hdreg.families.likelihood import Curvature, Diagonal
from hdreg.inference.variances import Sandwich

_ALIASED = 1e-7
"""A column is aliased when the others leave less than this share of its length."""
_NO_INFORMATION = 1e-10
"""The same for squared lengths that are found by subtraction."""


@dataclass(frozen=True, eq=False)
class ModelBasis:
    """Orthonormal columns that span a small model. Its coefficients count any intercept first.

    Attributes
    ----------
    vectors
        Shape (n, k), orthonormal under the weights.
    kept
        The k coefficients that are not aliased with earlier ones.
    to_coefficients
        Shape (k, k): from coordinates on `vectors` to those coefficients, in the data's units.
    identified
        Shape (k,): False where a coefficient also stands in for an aliased one.
    columns, anchor
        What `make_basis` was given.
    """

    vectors: Floats
    kept: Ints
    to_coefficients: Floats
    identified: Bools
    columns: Floats
    anchor: Ints | None


def make_basis(
    columns: Floats, weights: Floats, anchor: Ints | None, intercept: bool
) -> ModelBasis:
    """The basis of some dense columns, and of the constant if there is an intercept.

    `anchor` gives the row to subtract from each row (or one for all) when the model absorbs
    constants. That keeps a signal around 1e9, and makes a constant column exactly zero.
    """
    shifted = columns if anchor is None else columns - columns[anchor]
    unshift = np.eye(columns.shape[1] + intercept)
    if intercept:
        shifted = np.column_stack([np.ones(len(columns)), shifted])
        unshift[0, 1:] = -columns[0]
    root = np.sqrt(weights)[:, None]
    scaled = shifted * root
    lengths = np.linalg.norm(scaled, axis=0)
    lengths[lengths == 0] = 1
    scaled /= lengths
    Q, R, kept = _factor_independent(scaled)
    inverse = linalg.solve_triangular(R, np.eye(len(kept))) if len(kept) else R
    to_data = unshift / lengths

    aliased = np.setdiff1d(np.arange(len(lengths)), kept)
    null_vectors = np.eye(len(lengths))[:, aliased]
    null_vectors[kept] = -inverse @ (Q.T @ scaled[:, aliased])
    null_vectors[np.abs(null_vectors) < _ALIASED] = 0
    moved = np.abs(to_data[kept] @ null_vectors)
    identified = (moved <= _ALIASED * np.abs(to_data[kept]) @ np.abs(null_vectors)).all(axis=1)
    to_coefficients = to_data[np.ix_(kept, kept)] @ inverse
    return ModelBasis(Q / root, kept, to_coefficients, identified, columns, anchor)


def model_basis(problem: Problem, columns: Ints, family: Family, weights: Floats) -> ModelBasis:
    """Of a problem's columns. The anchor is the first row, or the first of each Cox stratum."""
    anchor = np.zeros(1, dtype=np.int64) if family.is_centred(problem) else None
    if problem.strata is not None:
        _, first, stratum = np.unique(problem.strata, return_index=True, return_inverse=True)
        anchor = first[stratum]
    return make_basis(problem.store.take(columns), weights, anchor, problem.intercept)


def independent_columns(problem: Problem, columns: Ints, family: Family) -> Ints:
    """Those of some columns that are not combinations of the intercept and earlier ones."""
    kept, shift = model_basis(problem, columns, family, problem.shares).kept, int(problem.intercept)
    return columns[kept[shift:] - shift]


def _factor_independent(columns: Floats) -> tuple[Floats, Floats, Ints]:
    """QR of the unit columns that are not combinations of earlier ones, and their positions."""
    kept = np.flatnonzero(columns.any(axis=0))
    Q, R = decomposed(np.linalg.qr, columns[:, kept])
    while (small := np.flatnonzero(np.abs(np.diag(R)) < _ALIASED)).size:
        Q, R = linalg.qr_delete(Q, R, small[0], which="col", check_finite=False)
        kept = np.delete(kept, small[0])
    rank = min(len(kept), len(columns))
    return Q[:, :rank], R[:rank, :rank], kept[:rank]


@dataclass(frozen=True, eq=False)
class QuadraticExpansion:
    """A fitted model's log-likelihood to second order in the linear predictor.

    Attributes
    ----------
    vectors
        Span the model, and are orthonormal under `curvature`.
    score
        The gradient, which is orthogonal to `vectors`.
    spread
        The variance of the score, where unequal weights make it differ from the curvature.
    sandwich
        The same from the residuals, for a robust or clustered variance.
    """

    vectors: Floats
    curvature: Curvature
    score: Floats
    spread: Curvature | None = None
    sandwich: Sandwich | None = None


def add_each_column(
    X: Store, expansion: QuadraticExpansion, anchor: Ints | None
) -> tuple[Floats, Floats]:
    """One Newton step for each column of X if it alone joined the model, and the step's variance.

    The step is exact for least squares. A column that adds nothing gets 0 and infinity.
    """
    vectors, spread = expansion.vectors, expansion.spread
    k = vectors.shape[1]
    probes = [expansion.score[:, None], expansion.curvature.times(vectors)]
    if spread is not None:
        probes.append(spread.times(vectors))
        model_spread = vectors.T @ probes[-1]
    probe = np.hstack(probes)
    step, variance = np.zeros(X.shape[1]), np.full(X.shape[1], np.inf)
    keep_sparse = isinstance(expansion.curvature, Diagonal) and expansion.sandwich is None
    for place, block in shifted_blocks(X, anchor, probe.shape[1], keep_sparse):
        products = block.T @ probe
        along = products[:, 1 : k + 1]
        whole = expansion.curvature.quadratic(block)
        information = whole - np.einsum("jk,jk->j", along, along)
        noise = information
        if spread is not None:
            cross = along @ model_spread - 2 * products[:, k + 1 :]
            noise = spread.quadratic(block) + np.einsum("jk,jk->j", along, cross)
        if expansion.sandwich is not None:
            noise = expansion.sandwich.covariance(block - vectors @ along.T).variances
        adds = (information > _NO_INFORMATION * np.abs(whole)) & (noise > 0)
        information = np.where(adds, information, 1.0)
        step[place] = np.where(adds, products[:, 0] / information, 0.0)
        variance[place] = np.where(adds, noise / information / information, np.inf)
    return step, variance


def shifted_blocks(
    X: Store, anchor: Ints | None, n_products: int, keep_sparse: bool
) -> Iterator[tuple[slice, Array]]:
    """X in blocks of columns that fit the cache, each less its anchor rows."""
    keep_sparse = keep_sparse and X.is_sparse
    for place, block in X.blocks(n_products if keep_sparse else None):
        if keep_sparse:
            yield place, block if anchor is None else _shift_full_columns(block)
        else:
            dense = as_dense(block)
            yield place, dense if anchor is None else dense - dense[anchor]


def _shift_full_columns(block: sp.csc_array) -> sp.csc_array:
    """Only a column without a zero can lie far from zero, so the others need no shift."""
    counts = np.diff(block.indptr)
    full = counts == block.shape[0]
    if not full.any():
        return block
    first = np.zeros(len(counts))
    first[full] = block.data[block.indptr[:-1][full]]
    data = block.data - np.repeat(first, counts)
    return sp.csc_array((data, block.indices, block.indptr), shape=block.shape)
