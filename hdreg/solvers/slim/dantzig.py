"""The Dantzig selector (Candes and Tao 2007), by the parametric simplex method."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.pairwise import has_gaps, pairwise_matrix
from hdreg.data.problem import Problem
from hdreg.solvers.lp.programmes import DantzigProgramme, MomentProgramme, Programme
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.lp.walks import as_path, empty_path, walk
from hdreg.solvers.slim.options import Scaled, SlimFitter, Started


@dataclass(frozen=True, eq=False)
class PairwiseScaled(Scaled):
    """The matrix is 0 in the cells that `gaps`, of shape (p, n), marks as missing."""

    gaps: sp.csr_array

    def mean_products(self, values: Floats, present: Floats) -> Floats:
        """For each column, its mean product with `values` over the rows where both are present."""
        norm_weights = self.norm_weights * present
        overlap = norm_weights.sum() - self.gaps @ norm_weights
        products = self.matrix.transposed_times(norm_weights * values)
        return products / np.where(overlap > 1e-13, overlap, np.inf)

    def moment_column(self, j: int) -> Floats:
        """Column j of the matrix of second moments."""
        present = np.ones(self.matrix.n)
        present[self.gaps.indices[self.gaps.indptr[j] : self.gaps.indptr[j + 1]]] = 0
        return self.mean_products(self.matrix.take([j])[:, 0], present)


def dantzig_programme(scaled: Scaled) -> Programme:
    """The programme of a problem with at least one column."""
    if not isinstance(scaled, PairwiseScaled):
        return DantzigProgramme(scaled.matrix, scaled.y, scaled.norm_weights, scaled.free)
    n = scaled.matrix.n
    mean_squares = scaled.matrix.lengths**2 / np.maximum(n - np.diff(scaled.gaps.indptr), 1)
    response = scaled.mean_products(scaled.y, np.ones(n))
    return MomentProgramme(scaled.moment_column, mean_squares, response, scaled.free)


@stored("Dantzig", kw_only=True)
class Dantzig(SlimFitter):
    """The least |b|_1 with |Z'r| / n at most lambda; for an unpenalised column, Z'r = 0."""

    label = "Dantzig selector"

    def floor(self, problem: Problem, top: float) -> float:
        return top / 2

    def scaled(self, problem: Problem) -> Scaled:
        if not has_gaps(problem):
            return super().scaled(problem)
        matrix, gaps = pairwise_matrix(problem, self.standardize)
        return PairwiseScaled(**vars(self.scaled_around(problem, matrix)), gaps=gaps)

    def start(self, scaled: Scaled) -> Started:
        if scaled.matrix.p == 0:
            return Started(lambda: 0.0, partial(empty_path, scaled.units))
        simplex = Simplex(dantzig_programme(scaled), self.max_iter)
        simplex.start()
        top, units = simplex.programme.top, scaled.units
        return Started(
            lambda: top, lambda grid: as_path(walk(simplex, grid, self.tol), grid, units)
        )
