"""The simplex method's answers as arrays, with HiGHS's in place of any that fail their test."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.scaling import FittingScale
from hdreg.data.store import put_columns
from hdreg.solvers.lp import highs
from hdreg.solvers.lp.pivots import Outcome
from hdreg.solvers.lp.programmes import MomentProgramme
from hdreg.solvers.lp.simplex import Simplex
from hdreg.solvers.raw_path import RawPath

# HiGHS is no more accurate than this, whatever `tol` asks.
_BEST_FALLBACK = 1e-9
_MOST_FAILED_FALLBACKS = 3


class Walks(NamedTuple):
    """c walks down m lambdas.

    `kkt`, `n_iter` and `reached` have shape (c, m). Column `walk * m + point` of `coef` holds that
    point's coefficients on the fitting scale.
    """

    coef: sp.csc_array
    kkt: Floats
    n_iter: Ints
    reached: Bools


def walk(simplex: Simplex, lambdas: Floats, tol: float, columns: Ints | None = None) -> Walks:
    """One walk of a started simplex, or one for each of CLIME's `columns`."""
    lambdas, programme = np.ascontiguousarray(lambdas, dtype=np.float64), simplex.programme
    kkt, n_iter, outcomes, (values, ids, starts) = simplex.run(lambdas, columns)
    reached = outcomes != Outcome.INFEASIBLE
    failed = (kkt > max(tol, _BEST_FALLBACK)) & reached & (outcomes != Outcome.OUT_OF_PIVOTS)
    mended, failures = {}, 0
    for at in np.flatnonzero(failed):
        line, point = divmod(int(at), len(lambdas))
        if columns is not None:
            assert isinstance(programme, MomentProgramme)
            programme.aim_at(columns[line])
        solved = highs.solve_point(programme, lambdas[point], ids[starts[at] : starts[at + 1]])
        if solved is not None and solved[1] < kkt[line, point]:
            mended[int(at)], kkt[line, point] = solved
        failures += kkt[line, point] > tol
        if failures == _MOST_FAILED_FALLBACKS:
            break
    coef = sp.csc_array((values, ids, starts), shape=(programme.n_rows, kkt.size))
    if mended:
        coef = put_columns(coef, list(mended), np.column_stack(list(mended.values())))
    return Walks(coef, kkt, n_iter, reached)


def as_path(walks: Walks, grid: Floats, units: FittingScale) -> RawPath:
    """A single walk, in the data's units."""
    m = int(walks.reached.sum())
    reason = None if m == len(grid) else "no coefficients meet the constraints below it"
    points = walks.coef[:, :m] if reason else walks.coef, walks.kkt[0, :m], walks.n_iter[0, :m]
    return RawPath.from_scale(units, grid[:m], *points, stop_reason=reason)


def empty_path(units: FittingScale, grid: Floats) -> RawPath:
    """The path of a model with nothing to fit."""
    m = len(grid)
    return RawPath.from_scale(units, grid, sp.csc_array((0, m)), np.zeros(m), np.zeros(m, np.int64))
