"""The variational `susie` against susieR's answers and an exact posterior."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import hdreg as hd
from benchmarks.credible import fifteen
from benchmarks.trust import chain

RECORDED = Path(__file__).parents[2] / "reference" / "susie_n3.csv"
variational = partial(hd.susie, method="variational")


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    X = chain(80, 40, 0.9, rng) * rng.uniform(0.5, 3, 40) + 5
    return X, 3 + X[:, 4] - X[:, 30] + rng.standard_normal(80)


@pytest.mark.parametrize(
    ("response", "sets"),
    [
        ("y1", {(1, 653, 653), (2, 773, 777), (27, 362, 415)}),
        ("y2", {(1, 795, 795), (12, 561, 640)}),
    ],
)
def test_it_gives_the_answers_of_susier(paper_data, response, sets):
    frame = paper_data("finemapping")
    fit = variational(frame.drop(columns=["y1", "y2"]), frame[response])
    np.testing.assert_allclose(fit.inclusion, pd.read_csv(RECORDED)[response], atol=1e-5)
    assert {(len(s), int(s[0][1:]), int(s[-1][1:])) for s in fit.sets} == sets


@pytest.mark.parametrize("standardize", [True, False])
def test_one_effect_is_the_exact_posterior_at_the_likeliest_variances(standardize):
    rng = np.random.default_rng(2)
    X, prior = chain(30, 6, 0.9, rng) * rng.uniform(0.3, 3, 6), rng.uniform(0.2, 1, 6)
    y = X[:, 2] / X[:, 2].std() + rng.standard_normal(30)
    Z = X / X.std(axis=0) if standardize else X

    def logs(variances):
        effect, noise = np.exp(variances)
        laws = [
            stats.multivariate_normal(cov=effect * np.outer(z, z) + noise * np.eye(30)) for z in Z.T
        ]
        return np.log(prior / prior.sum()) + [law.logpdf(y - y.mean()) for law in laws]

    best = optimize.minimize(lambda v: -special.logsumexp(logs(v)), [0, 0], tol=1e-7)
    fit = variational(X, y, max_effects=1, prior_weights=prior, standardize=standardize, tol=1e-12)
    np.testing.assert_allclose(fit.inclusion, special.softmax(logs(best.x)), atol=1e-5)
    assert fit.objective[-1] == pytest.approx(-best.fun, abs=1e-7)
    assert fit.sigma**2 == pytest.approx(np.exp(best.x[1]), rel=1e-4)


@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 0.9, 0.999]),
    st.sampled_from([0.01, 1, 10]),
    st.booleans(),
)
def test_the_objective_never_falls(seed, rho, noise, standardize):
    rng = np.random.default_rng(seed)
    X = chain(30, 50, rho, rng) * rng.uniform(0.1, 10, 50)
    y = X[:, ::17] @ rng.standard_normal(3) + noise * rng.standard_normal(30)
    fit = variational(X, y, standardize=standardize, tol=0.01, max_iter=10_000)
    assert np.diff(fit.objective).min() > -1e-6


def test_a_fit_that_stops_early_warns(data):
    with pytest.warns(hd.ConvergenceWarning, match="Raise max_iter"):
        fit = variational(*data, max_iter=2)
    assert not fit.converged
    assert "did not converge" in str(fit)


def test_the_limit_grows_while_it_binds():
    case = fifteen(np.random.default_rng(0))
    assert len(variational(case.x, case.y, max_effects=10).sets) <= 10
    assert len(variational(case.x, case.y).sets) == 15
