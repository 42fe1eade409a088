"""Stable columns that may only stand in for correlated ones.

Stability selection's bound assumes that noise columns are exchangeable. One that is correlated with
an effect is not, and can be selected in every half. But beside the effects it is noise again, so a
column that is significant beside its rivals at the level `bound / p` still counts under the bound.
"""

import math
from dataclasses import replace

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Binomial, Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.findings import two_sided
from hdreg.inference.linear.basis import model_basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import maximum_likelihood
from hdreg.inference.linear.variances import Sandwich

_CLOSEST = 3
_ROWS_A_COLUMN = 3


def stand_ins(
    problem: Problem, family: Family, frequencies: Floats, cutoff: float, q: int, level: float
) -> dict[int, int]:
    """The selected columns that are in doubt, and the most correlated column of each.

    A column is in doubt if it is correlated with another beyond chance, and not significant at
    `level` beside its closest columns and the 2 q most frequent.
    """
    ranking = np.argsort(-frequencies, kind="stable")
    ranking = ranking[(frequencies[ranking] > 0) & ~np.isin(ranking, problem.free)]
    selected = ranking[frequencies[ranking] >= cutoff]
    room = int(family.sample_size(problem) / _ROWS_A_COLUMN) - len(problem.free) - _CLOSEST
    frequent = ranking[: max(min(2 * q, room), len(selected))]
    matrix = design_matrix(problem, centred=family.is_centred(problem), searched=False)
    norm_weights = problem.norm_weights
    chance = 2 * math.sqrt(math.log(problem.p) * float(norm_weights @ norm_weights))
    doubts = {}
    for column in selected.tolist():
        closeness = np.abs(matrix.transposed_times(norm_weights * matrix.take([column])[:, 0]))
        closeness[problem.free] = closeness[column] = 0
        closest = np.argsort(-closeness, kind="stable")[:_CLOSEST]
        closest = closest[closeness[closest] > min(chance, 0.9)]
        if len(closest):
            others = np.setdiff1d(np.concatenate([problem.free, closest, frequent]), [column])
            if not _pvalue(problem, family, np.append(others, column)) <= level:
                doubts[column] = int(closest[0])
    return doubts


def _pvalue(problem: Problem, family: Family, columns: Ints) -> float:
    """Of the last column's coefficient in an unpenalised fit; 1 if it cannot be tested."""
    if family.response == "classes":  # each class against the rest
        parts = [replace(problem, y=own, offset=None) for own in problem.y.T]
        return len(parts) * min(_pvalue(part, Binomial(), columns) for part in parts)
    likelihood = family.likelihood(problem)
    basis = model_basis(problem, columns, family, Diagonal(problem.norm_weights))
    if not basis.identified[-1] or basis.rank >= problem.n - 1:
        return 1.0
    if (fit := maximum_likelihood(problem, likelihood, basis, "if separated")) is None:
        return 1.0
    variance = Variance("robust" if problem.clusters is None else "cluster", problem.clusters)
    vectors = fit.basis.vectors
    sandwich = Sandwich.of_fit(variance, family, problem, likelihood, fit.eta, vectors)
    errors = sandwich.errors(vectors @ fit.basis.to_coefficients[-1:].T)
    return float(two_sided(fit.coef[-1:], errors.se, errors.df)[0])
