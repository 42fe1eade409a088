"""The Dantzig selector (Candes and Tao 2007), by the parametric simplex method."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.dense_matrix import Dense, Measurements
from hdreg.data.problem import Problem
from hdreg.data.scaling import scales
from hdreg.solvers.lp.programmes import Correlations, Moments, Programme
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.lp.walks import as_path, empty_path, walk
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.options import Scaled, SlimFitter


@dataclass(frozen=True, eq=False)
class PairwiseScaled(Scaled):
    """The matrix is 0 in the cells that `gaps`, of shape (p, n), marks as missing."""

    gaps: sp.csr_array

    def mean_products(self, values: Floats, present: Floats) -> Floats:
        """For each column, its mean product with `values` over the rows where both are present."""
        shares = self.shares * present
        overlap = shares.sum() - self.gaps @ shares
        products = self.matrix.transposed_times(shares * values)
        return products / np.where(overlap > 1e-13, overlap, np.inf)

    def moment_column(self, j: int) -> Floats:
        """Column j of the matrix of second moments."""
        present = np.ones(self.matrix.n)
        present[self.gaps.indices[self.gaps.indptr[j] : self.gaps.indptr[j + 1]]] = 0
        return self.mean_products(self.matrix.take([j])[:, 0], present)


def dantzig_programme(scaled: Scaled) -> Programme:
    """The programme of a problem with at least one column."""
    if not isinstance(scaled, PairwiseScaled):
        return Correlations(scaled.matrix, scaled.y, scaled.shares, scaled.free)
    n = scaled.matrix.n
    mean_squares = scaled.matrix.lengths**2 / np.maximum(n - np.diff(scaled.gaps.indptr), 1)
    response = scaled.mean_products(scaled.y, np.ones(n))
    return Moments(scaled.moment_column, mean_squares, response, scaled.free)


@stored("Dantzig")
@dataclass(frozen=True, kw_only=True, eq=False)
class Dantzig(SlimFitter):
    """The least |b|_1 with |Z'r| / n at most lambda; for an unpenalised column, Z'r = 0."""

    @property
    def label(self) -> str:
        return "Dantzig selector"

    def floor(self, problem: Problem, top: float) -> float:
        return top / 2

    def scaled(self, problem: Problem) -> Scaled:
        if not problem.pairwise or sp.issparse(problem.X) or problem.p == 0:
            return super().scaled(problem)
        X, shares = np.asarray(problem.X), problem.shares
        missing = np.isnan(X)
        gaps = sp.csr_array(missing.T).astype(np.float64)
        counts = problem.n - np.diff(gaps.indptr)
        covered = np.where(counts > 0, np.einsum("i,ij->j", shares, ~missing), 1.0)
        filled = _fill_gaps(X, missing, shares, covered, problem.intercept)
        found = Measurements(filled, shares, problem.intercept, False)
        mean_square = found.mean_square / covered * counts / np.maximum(counts - 1, 1)
        matrix = Dense(
            found, *scales(found.center, mean_square, found.lengths, self.standardize, 1.0)
        )
        response = super().scaled(replace(problem, X=X[:, :0], unpenalized=None))
        free = problem.free[matrix.lengths[problem.free] > 0]
        return PairwiseScaled(**{**vars(response), "matrix": matrix, "free": free}, gaps=gaps)

    def top(self, scaled: Scaled) -> float:
        return self._started(scaled).programme.top if scaled.matrix.p else 0.0

    def fit_scaled(self, scaled: Scaled, grid: Floats) -> RawPath:
        if scaled.matrix.p == 0:
            return empty_path(grid)
        return as_path(walk(self._started(scaled), grid, self.tol), grid, scaled.matrix.p)

    def _started(self, scaled: Scaled) -> Simplex:
        simplex = Simplex(dantzig_programme(scaled), self.max_iter)
        simplex.start()
        return simplex


def _fill_gaps(
    X: Floats, missing: np.ndarray, shares: Floats, covered: Floats, centred: bool
) -> Floats:
    """A copy of X with each column's centre in its gaps. A constant column stays constant."""
    if not centred:
        return np.where(missing, 0.0, X)
    first = np.nan_to_num(X[missing.argmin(axis=0), np.arange(X.shape[1])])
    filled = X - first
    filled[missing] = 0
    center = first + shares @ filled / covered
    np.copyto(filled, X)
    np.copyto(filled, center, where=missing)
    return filled
