"""TIGER's and CLIME's columns by linearised ADMM. The arguments are the exact solvers', and rho."""

from dataclasses import replace
from functools import partial

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.solvers.admm.linear import Constrained
from hdreg.solvers.admm.smooth import Nodewise
from hdreg.solvers.admm.stages import Splitting
from hdreg.solvers.core.column_paths import ColumnPaths, join_blocks
from hdreg.solvers.graphs.clime import clime_programme
from hdreg.solvers.lp.pivots import Outcome
from hdreg.solvers.lp.simplex import Simplex


def sqrt_lasso_columns(
    correlation: Floats, columns: Ints, lambdas: Floats, *, tol: float, max_iter: int, rho: float
) -> ColumnPaths:
    """The square-root lasso of each of `columns` on the others."""
    splittings = ((Nodewise(correlation, j, rho), j) for j in columns)
    return join_blocks([_path(*each, lambdas, tol, max_iter) for each in splittings])


def clime_columns(
    S: Floats, columns: Ints, lambdas: Floats, *, tol: float, max_iter: int, rho: float
) -> ColumnPaths:
    """CLIME's `columns`. Where ADMM is slow, the simplex method says if a column is infeasible."""
    programme = clime_programme(S)

    def is_feasible(j: int, lam: float) -> bool:
        outcomes = Simplex(programme, 10**6).run(np.array([lam]), np.array([j], np.int64))[2]
        return bool(outcomes[0, 0] != Outcome.INFEASIBLE)

    def splitting(j: int) -> Splitting:
        programme.aim_at(j)
        return Constrained(programme, rho, partial(is_feasible, j))

    paths = join_blocks([_path(splitting(j), j, lambdas, tol, max_iter) for j in columns])
    return replace(paths, value=paths.value * programme.multipliers[paths.row], tau2=None)


def _path(splitting: Splitting, j: int, lambdas: Floats, tol: float, max_iter: int) -> ColumnPaths:
    shape = (1, len(lambdas))
    kkt, tau2, n_iter = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=np.int64)
    reached, coef = np.zeros(shape, dtype=np.bool_), np.zeros((len(lambdas), len(splitting.b)))
    for at, lam in enumerate(lambdas):
        if (solved := splitting.solve(lam, tol, max_iter)) is None:
            break
        if isinstance(splitting, Nodewise):
            if splitting.interpolates():
                break
            tau2[0, at] = splitting.tau2
        (kkt[0, at], n_iter[0, at]), reached[0, at], coef[at] = solved, True, splitting.b
    point, row = np.nonzero(coef)
    column = np.full(len(row), j, dtype=np.int64)
    return ColumnPaths(point, column, row, coef[point, row], kkt, n_iter, reached, tau2)
