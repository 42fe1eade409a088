"""Finding solutions on a path: by lambda or time, by position, or by their L1 norm."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandas.api.types import is_list_like

from hdreg.base.checks import check_numbers, check_position
from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.results.paths.record import PathRecord, warn_unconverged
from hdreg.selection.unpenalized import null_loss, path_loss
from hdreg.solvers.fitter import Fitter, point_text
from hdreg.solvers.raw_path import RawPath

_SAME_POINT = 1e-12
_NORM_ACCURACY = 1e-12
_MOST_STRIDES = 40


def check_positions(index: Any, path: RawPath) -> Ints:
    """Positions from 0, or from -1 at the end."""
    path.require_points()
    listed = list(index) if is_list_like(index) else [index]
    if not len(listed):
        raise InputError("index is empty. Give at least one position.")
    return np.array([check_position(i, len(path)) for i in listed])


def check_points(s: Any, fitter: Fitter) -> Floats:
    """Lambdas or times, in the user's order."""
    if isinstance(s, str):
        raise InputError(
            f"s must be a value of {fitter.parameter}, not {s!r}. To choose one, use "
            "cv().at('min') or select('bic')."
        )
    points = check_numbers("s", s)
    if points.min() < 0:
        raise InputError(f"s must not be negative, but it holds {points.min():g}.")
    return points


def solutions(
    problem: Problem, fitter: Fitter, path: RawPath, points: Floats
) -> tuple[RawPath, RawPath]:
    """The solutions at `points`, in their order; and those among them that had to be solved."""
    gaps = np.abs(points[:, None] - path.grid)
    known = gaps.min(axis=1, initial=np.inf) <= _SAME_POINT * points
    positions = gaps.argmin(axis=1) if len(path) else np.zeros(len(points), dtype=np.int64)
    if known.all():
        return path.take(positions), path.take(slice(0))
    direction = 1 if fitter.parameter == "t" else -1
    ordered, places = np.unique(direction * points[~known], return_inverse=True)
    solved = fitter.solve(problem, path, direction * ordered)
    if len(solved) < len(ordered):
        missing = point_text(fitter, direction * ordered[len(solved)])
        raise InputError(
            f"There is no solution at {missing}, since {solved.stop_reason}. Choose a point "
            "nearer the start of the path."
        )
    positions[~known] = len(path) + places
    return _joined(path, solved).take(positions), solved


def _joined(first: RawPath, second: RawPath) -> RawPath:
    both = {name: [held, getattr(second, name)] for name, held in first.by_point().items()}
    join: dict[bool, Any] = {False: np.concatenate, True: partial(sp.hstack, format="csc")}
    return replace(first, **{name: join[sp.issparse(v[0])](v) for name, v in both.items()})


def blend(first: RawPath, second: RawPath, fraction: float) -> RawPath:
    """One point, `fraction` of the way from `first` to `second`."""
    beta = sp.csc_array((1 - fraction) * first.beta + fraction * second.beta)
    beta.eliminate_zeros()
    if first.group_norms is not None and second.group_norms is not None:
        norms = sp.csc_array((1 - fraction) * first.group_norms + fraction * second.group_norms)
        first = replace(first, group_norms=norms)
    intercept = (1 - fraction) * first.intercept + fraction * second.intercept
    return replace(first, beta=beta, intercept=intercept, kkt=np.fmax(first.kkt, second.kkt))


def explained(fit: PathRecord, path: RawPath) -> Floats:
    """The fraction of the null model's deviance, or Lq loss, that each point explains."""
    problem, fitter = fit.design.problem, fit.fitter
    loss, null = path_loss(problem, fitter, path), null_loss(problem, fitter)
    return 1 - loss / null if null > 0 else np.zeros_like(loss)


def at_bound(problem: Problem, fitter: Fitter, path: RawPath, bound: float) -> RawPath:
    """The first solution whose L1 norm is `bound`, or the path's true end if that is smaller."""
    path.require_points()
    inside, outside = _bracket(problem, fitter, path, bound)
    if outside is None:
        return _noted(inside, f"The bound of {bound:g} does not bind: this is the path's end.")
    if fitter.shape != "steps" and bound > 0:
        inside, outside = _close_in(problem, fitter, path, bound, inside, outside)
    low, high = inside.l1_norms(problem.free)[0], outside.l1_norms(problem.free)[0]
    if bound - low <= 1e-9 * bound:
        return inside
    if high - bound <= 1e-9 * bound:
        return outside
    if fitter.loss_power == 1 or high - low <= 100 * fitter.tol * bound:
        # Under absolute loss the path jumps along an edge on which every point is optimal.
        return blend(inside, outside, (bound - low) / (high - low))
    return _noted(
        inside, f"The L1 norm jumps past {bound:g}. This is the fit before, at {low:.6g}."
    )


def _noted(point: RawPath, note: str) -> RawPath:
    return replace(point, notes=(*point.notes, note))


def _bracket(
    problem: Problem, fitter: Fitter, path: RawPath, bound: float
) -> tuple[RawPath, RawPath | None]:
    """Solutions on both sides of the bound, sought beyond the grid if need be."""
    over = np.flatnonzero(path.l1_norms(problem.free) > bound)
    if len(over) and over[0] > 0:
        return path.take(over[:1] - 1), path.take(over[:1])
    by_time, backward = fitter.parameter == "t", len(over) > 0
    last = path.take(np.array([0 if backward else -1]))
    for stride in range(_MOST_STRIDES):
        point = last.grid[0]
        if backward:
            point = point / 4 if by_time else 4 * point or 1.0
        elif point == 0 and not by_time:
            return last, None
        elif by_time:
            break
        else:
            point = point / 4 if stride < 10 else 0.0
        solution = fitter.solve(problem, path, np.array([point]))
        if not len(solution):
            break
        if (solution.l1_norms(problem.free)[0] > bound) != backward:
            return (solution, last) if backward else (last, solution)
        last = solution
    raise InputError(
        f"bound={bound:g} is out of this path's reach: the nearest L1 norm found is "
        f"{last.l1_norms(problem.free)[0]:.6g}, at {point_text(fitter, last.grid[0])}. Use a "
        f"{'larger' if backward else 'smaller'} bound, or fit a longer path."
    )


def _close_in(
    problem: Problem, fitter: Fitter, path: RawPath, bound: float, inside: RawPath, outside: RawPath
) -> tuple[RawPath, RawPath]:
    """Shrink a bracket by Brent's method. On a piecewise linear norm it ends exactly."""
    from scipy.optimize import brentq

    seen = {float(end.grid[0]): end for end in (inside, outside)}
    sides = {False: inside, True: outside}

    def excess(point: float) -> float:
        solution = seen.get(point) or solutions(problem, fitter, path, np.array([point]))[0]
        difference = solution.l1_norms(problem.free)[0] - bound
        sides[bool(difference > 0)] = solution
        return 0.0 if abs(difference) <= _NORM_ACCURACY * bound else float(difference)

    low, high = sorted(seen)
    brentq(excess, low, high, xtol=1e-15 * high, rtol=1e-13, maxiter=200, disp=False)
    return sides[False], sides[True]


def lookup(
    record: PathRecord, s: Any, index: Any, *, quiet: bool = False
) -> tuple[RawPath, pd.Index | None]:
    """The points that a user named, and their labels unless a single one was."""
    fitter, raw = record.fitter, record.raw
    if s is not None and index is not None:
        raise InputError("Give s or index, not both.")
    if index is not None:
        named = raw.take(check_positions(index, raw))
    elif s is not None:
        named, solved = solutions(record.design.problem, fitter, raw, check_points(s, fitter))
        if not quiet:
            warn_unconverged(fitter, solved)
    else:
        return raw, record.axis(raw)
    return named, record.axis(named) if np.ndim(s) or np.ndim(index) else None
