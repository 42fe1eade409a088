"""CLIME's columns, by the parametric simplex method."""

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.solvers.core.column_paths import ColumnPaths, column_positions
from hdreg.solvers.lp.programmes import MomentProgramme
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.lp.walks import walk


def clime_programme(S: Floats) -> MomentProgramme:
    """The programme of a symmetric matrix, still to be aimed at a column."""
    return MomentProgramme(S.T if S.flags.f_contiguous else np.ascontiguousarray(S), S.diagonal())


def clime_columns(
    S: Floats, columns: Ints, lambdas: Floats, *, tol: float, max_iter: int
) -> ColumnPaths:
    """For each j in `columns` and each lambda, the least |b|_1 with |S b - e_j| at most lambda.

    The values include the diagonal's. `max_iter` bounds the pivots for one point.
    """
    columns = column_positions(columns, len(S))
    coef, kkt, n_iter, reached = walk(Simplex(clime_programme(S), max_iter), lambdas, tol, columns)
    arrays = coef.data, coef.indices.astype(np.int64, copy=False), coef.indptr
    return ColumnPaths.of(columns, arrays, kkt, n_iter, reached)
