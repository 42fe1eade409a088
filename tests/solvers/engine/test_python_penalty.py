from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pytest
from optimality import loss_gradient
from simulated import FAMILIES, regression

import hdreg as hd
from hdreg.results.paths.path import fit_path
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.engine.penalty import PythonPenalty


@dataclass(frozen=True, kw_only=True, eq=False)
class Custom(ElasticNet):
    terms: Any

    def make_penalty(self):
        return PythonPenalty(self.terms)


def fit_like(path, terms, **options):
    fitter = Custom(terms=terms, family=path._record.fitter.family, **options)
    return fit_path(path._record.design, fitter, path.lambdas)


@pytest.mark.parametrize("family", FAMILIES)
def test_mcp_in_python_is_the_compiled_one(family):
    def mcp(size, level):
        size = np.minimum(size, 8 * level)
        return level * size - size**2 / 16, level - size / 8

    X, y = regression(family, 150, 20)
    path = hd.ncvreg(X, y, family=family, gamma=8, nlambda=6, lambda_min_ratio=0.2)
    np.testing.assert_allclose(fit_like(path, mcp).coef(), path.coef(), atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_log_penalty_is_stationary(family):
    X, y = regression(family, 60, 100)
    lasso = hd.glmnet(X, y, family=family, nlambda=6, lambda_min_ratio=0.2)
    path = fit_like(lasso, lambda size, level: (level * np.log1p(size), level / (1 + size)))
    assert path.converged.all() and path.df[-1] > 2
    slopes, sd = path.beta.toarray(), X.std(axis=0)[:, None]
    for k, lam in enumerate(path.lambdas):
        eta = X @ slopes[:, [k]] + path.intercept[k]
        g = (X - X.mean(axis=0)).T @ loss_gradient(family, eta, y, np.full(60, 1 / 60)) / sd / lam
        b = slopes[:, [k]] * sd
        assert np.where(b != 0, abs(g + np.sign(b) / (1 + abs(b))), abs(g) - 1).max() < 1e-6


def test_a_convex_penalty_matches_cvxpy():
    def berhu(size, level):
        over = np.maximum(size - 0.2, 0)
        return level * (size + over**2 / 0.4), level * (1 + over / 0.2)

    X, y = regression("gaussian", 30, 40)
    b, intercept = cp.Variable(40), cp.Variable()
    penalty = cp.norm1(b) + cp.sum_squares(cp.pos(cp.abs(b) - 0.2)) / 0.4
    objective = cp.sum_squares(y - intercept - X @ b) / 60 + 0.2 * penalty
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    found = fit_like(hd.glmnet(X, y, lambda_=0.2), berhu, standardize=False).coef(0.2).to_numpy()
    intercept.value, b.value = found[0], found[1:]
    assert objective.value == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    ("terms", "options", "error"),
    [
        (lambda size, level: (level * size / 2, level / 2), {}, ValueError),
        (lambda size, level: (size * np.nan, level), {}, ValueError),
        (lambda size, level: 1 / 0, {}, ZeroDivisionError),
        (lambda size, level: (level * size, level), {"solver": "cd"}, ValueError),
    ],
)
def test_a_penalty_that_cannot_be_certified_raises(terms, options, error):
    with pytest.raises(error):
        fit_like(hd.glmnet(*regression(), nlambda=3), terms, **options)
