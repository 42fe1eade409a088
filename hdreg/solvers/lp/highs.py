"""The fallback: one point of a programme by HiGHS, on a growing set of rows and variables."""

import numpy as np

from hdreg.base.long_calls import interruptible
from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.solvers.lp.programmes import Programme

# HiGHS runs on after Ctrl-C has left it, so it gets no larger matrix than this.
_MOST_ENTRIES = 2_000_000
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def solve_point(programme: Programme, lam: float, support: Ints) -> tuple[Floats, float] | None:
    """All coefficients on the fitting scale and their certificate, or None if HiGHS fails too."""
    rows = np.union1d(support, np.append(np.flatnonzero(programme.widths == 0), 0))
    variables = np.arange(programme.n_variables) if programme.boxed else rows
    while len(rows) * len(variables) <= _MOST_ENTRIES:
        check_cancelled()
        work = 1e3 * len(rows) * len(variables) * min(len(rows), len(variables))
        solved = interruptible(work, _solve_part, programme, lam, rows, variables)
        if solved is None:
            if len(variables) == programme.n_variables:
                return None
            variables = np.arange(programme.n_variables)
            continue
        x, v = solved
        more_rows = _worst(programme.activities(x), lam * programme.widths, rows)
        more_variables = _worst(programme.slopes(v), programme.weights, variables)
        if len(more_rows) + len(more_variables) == 0:
            coef = v if programme.boxed else x
            coef[np.abs(coef) <= 1e-13 * np.abs(coef).max()] = 0
            return coef * programme.multipliers, programme.certificate(x, v, lam)
        rows = np.union1d(rows, more_rows)
        variables = np.union1d(
            np.union1d(variables, more_variables), [] if programme.boxed else rows
        )
        variables = variables.astype(np.int64)
    return None


def _worst(values: Floats, bounds: Floats, known: Ints) -> Ints:
    """The positions outside `known` that most exceed their bounds."""
    excess = np.abs(values) - bounds
    excess[known] = 0
    worst = np.argsort(-excess)[: 20 + len(known)]
    return worst[excess[worst] > 0]


def _solve_part(
    programme: Programme, lam: float, rows: Ints, variables: Ints
) -> tuple[Floats, Floats] | None:
    """x and v in full. HiGHS's tolerances are absolute, so it works in units of each."""
    from scipy.optimize import linprog

    A, weights = programme.block(rows, variables), programme.weights[variables]
    if programme.boxed:
        x_unit, v_unit, h = weights.mean(), programme.slope_size, programme.tilt * A @ weights
        cost, bounds = programme.responses, np.column_stack([-weights, weights]) / x_unit
    else:
        x_unit, v_unit, h = programme.size or 1.0, weights.max() or 1.0, programme.responses[rows]
        cost, bounds, A = np.tile(weights, 2), np.array([0, np.inf]), np.hstack([A, -A])
    room = lam * programme.widths[rows]
    result = linprog(
        cost / v_unit,
        A_ub=np.vstack([-A, A]),
        b_ub=np.concatenate([room - h, room + h]) / x_unit,
        bounds=bounds,
        method="highs-ds",
        options={**_OPTIONS, "maxiter": 1000 + 50 * sum(A.shape)},
    )
    if not result.success:
        return None
    x, v = np.zeros(programme.n_variables), np.zeros(programme.n_rows)
    x[variables] = x_unit * (result.x if programme.boxed else np.subtract(*np.split(result.x, 2)))
    v[rows] = -v_unit * np.subtract(*np.split(result.ineqlin.marginals, 2))
    return x, v
