"""Columns that an unpenalised term hides from the selector.

A term that is always in the model takes up the effect of its confounders, so the selector passes
them over. A lasso of the term itself finds them (Belloni, Chernozhukov and Hansen 2014).
"""

import numpy as np

from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Family
from hdreg.inference.information import Information
from hdreg.solvers.homotopy.nodewise import nodewise_fits
from hdreg.solvers.slim.options import universal_lambda

_WIDEST_TERM = 10
_MOST_GUARDED = 25


def guarded_columns(problem: Problem, term_of_column: Ints) -> Ints:
    """The unpenalised columns that get a lasso: the narrowest terms first, and no fixed effects."""
    free = problem.free
    widths = np.bincount(term_of_column[free])[term_of_column[free]]
    order = np.argsort(widths, kind="stable")[:_MOST_GUARDED]
    return np.sort(free[order[widths[order] <= _WIDEST_TERM]])


def find_confounders(problem: Problem, family: Family, guarded: Ints) -> Ints:
    """The penalised columns that explain any of `guarded`, from the largest coefficient down."""
    if not len(guarded) or len(problem.free) == problem.p:
        return guarded[:0]
    matrix = design_matrix(problem, centred=family.is_centred(problem))
    free = problem.free[matrix.lengths[problem.free] > 0]
    rows = Information.of(problem, family).rows
    fits = nodewise_fits(
        matrix,
        np.intersect1d(guarded, free),
        universal_lambda(rows, problem.p),
        max_support=max((rows - len(free)) // 2, 1),
        norm_weights=problem.norm_weights,
        free=free,
    )
    sizes = np.zeros(problem.p)
    np.maximum.at(sizes, fits.coef.indices, np.abs(fits.coef.data))
    sizes[problem.free] = 0
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]


def within_room(selected: Ints, confounders: Ints, room: int) -> Ints:
    """At most `room` of both. Where they do not all fit, each kind may claim half."""
    claimed = confounders[: (room + 1) // 2]
    ranked = np.concatenate([claimed, selected, confounders])
    return np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])][:room])
