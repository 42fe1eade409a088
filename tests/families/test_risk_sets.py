"""Sums over risk sets, against the table of who is at risk when."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from hdreg.data.problem import Problem
from hdreg.families.survival.cox import Cox
from hdreg.families.survival.fine_gray import FineGray


def drawn(seed, family):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 90))
    stop, cause = rng.integers(1, 60, n), np.r_[1, rng.integers(0, 3, n - 1)]
    third = cause == 2 if family.competing_risks else stop - rng.integers(1, 30, n)
    y = np.column_stack([stop, cause == 1, third]).astype(float)
    strata = rng.integers(0, 1 + seed % 3, n)
    return Problem(np.zeros((n, 1)), y, rng.uniform(0.5, 2, n), strata=strata), rng


def at_risk(problem, family, row):
    (time, event, third), w = (
        problem.y.T,
        problem.norm_weights * (problem.strata == problem.strata[row]),
    )
    if not family.competing_risks:
        return w * (third < time[row]) * (time >= time[row])
    lost = w * (event + third == 0)

    def uncensored(t):
        before = np.unique(time[(time < t) & (lost > 0)])
        return np.prod([1 - lost[time == u].sum() / w[time >= u].sum() for u in before])

    counts = (time >= time[row]).astype(float)
    for i in np.flatnonzero((time < time[row]) & (w * third > 0)):
        counts[i] = uncensored(time[row]) / uncensored(time[i])
    return w * counts


@pytest.mark.parametrize("family", [Cox(), FineGray()])
@pytest.mark.parametrize("seed", range(6))
def test_gradient_and_hessian(family, seed):
    problem, rng = drawn(seed, family)
    # Later risks dwarf earlier ones, which subtracting the rows yet to enter could not survive.
    eta = rng.normal(size=problem.n) + 3 * (seed % 2) * problem.y[:, 0]
    observed = problem.norm_weights * problem.y[:, 1]
    gradient, hessian = -observed, 0
    for row in np.flatnonzero(observed):
        weights = at_risk(problem, family, row)
        chances = weights * np.exp(eta - logsumexp(eta, b=weights))
        gradient = gradient + observed[row] * chances
        hessian += observed[row] * (np.diag(chances) - np.outer(chances, chances))
    loss = family.loss(problem)
    assert_allclose(loss.evaluate(eta)[1], gradient, atol=1e-13)
    assert_allclose(loss.hessian_times(eta, np.eye(problem.n)), hessian, atol=1e-13)
