"""Problems whose columns are made from another problem's."""

import numpy as np
import scipy.sparse as sp

from hdreg.base.memory import require_memory
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.store import as_dense


def scaled_with_ones(problem: Problem, factors: Floats) -> Problem:
    """Each column times its factor, and then a column of ones."""
    if problem.store.is_sparse:
        ones = sp.csc_array(np.ones((problem.n, 1)))
        X = sp.csc_array(sp.hstack([problem.X @ sp.diags_array(factors), ones]))
        X.sort_indices()
        return problem.with_columns(X)
    dense = _room(problem, problem.p + 1, "The intercept's score")
    dense[:, -1] = 1
    for place, block in problem.store.blocks():
        np.multiply(as_dense(block), factors[place], out=dense[:, :-1][:, place])
    return problem.with_columns(dense)


def centred_within(problem: Problem, groups: Ints) -> Problem:
    """Each column less its weighted mean in each group of rows. The result is dense."""
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    norm_weights = problem.norm_weights / np.bincount(codes, problem.norm_weights)[codes]
    means = sp.csc_array((norm_weights, codes, np.arange(problem.n + 1)))
    dense = _room(problem, problem.p, "Centring the columns within strata")
    for place, block in problem.store.blocks():
        values = as_dense(block)
        values = values - values[first[codes]]  # so that a constant becomes exactly zero
        dense[:, place] = values - (means @ values)[codes]
    return problem.with_columns(dense, problem.unpenalized)


def _room(problem: Problem, p: int, what: str) -> Floats:
    require_memory(10 * problem.n * p, what, "Use fewer columns.")
    return np.empty((problem.n, p), order="F")
