"""`susie` against susieR's answers, an exact posterior, and fits that must be equivalent."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import hdreg as hd
from benchmarks.trust import chain

RECORDED = Path(__file__).parents[2] / "reference" / "susie_n3.csv"


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    X = chain(80, 40, 0.9, rng) * rng.uniform(0.5, 3, 40) + 5
    return X, 3 + X[:, 4] - X[:, 30] + rng.standard_normal(80)


def listed(fit):
    return [list(members) for members in fit.sets]


@pytest.mark.parametrize(
    ("response", "sets"),
    [
        ("y1", {(1, 653, 653), (2, 773, 777), (27, 362, 415)}),
        ("y2", {(1, 795, 795), (12, 561, 640)}),
    ],
)
def test_it_gives_the_answers_of_susier(paper_data, response, sets):
    frame = paper_data("finemapping")
    fit = hd.susie(frame.drop(columns=["y1", "y2"]), frame[response])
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
    fit = hd.susie(X, y, max_effects=1, prior_weights=prior, standardize=standardize, tol=1e-12)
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
    fit = hd.susie(X, y, standardize=standardize, tol=0.01, max_iter=10_000)
    assert np.diff(fit.objective).min() > -1e-6


def test_a_fit_that_stops_early_warns(data):
    with pytest.warns(hd.ConvergenceWarning, match="Raise max_iter"):
        fit = hd.susie(*data, max_iter=2)
    assert not fit.converged
    assert "did not converge" in str(fit)


def test_sparse_columns_give_the_dense_fit(data):
    X, y = np.where(data[0] > 5.5, data[0], 0), data[1]
    dense, sparse = (hd.susie(form(X), y, unpenalized=["x2"]) for form in (np.array, sp.csr_array))
    assert listed(dense) == listed(sparse) != []
    np.testing.assert_allclose(sparse.params, dense.params, atol=1e-8)


def test_unpenalized_columns_take_the_credit_for_what_they_confound():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((200, 20))
    X[:, 1] += X[:, 0]
    y = 3 * X[:, 0] + X[:, 7] + rng.standard_normal(200)
    assert ["x1"] in listed(hd.susie(X[:, 1:], y))
    fit = hd.susie(X, y, unpenalized=["x1"], prior_weights=np.ones(19))
    assert listed(fit) == [["x8"]]
    assert fit.inclusion["x1"] == 1
    np.testing.assert_allclose([fit.resid.sum(), fit.resid @ X[:, 0]], 0, atol=1e-9)
    np.testing.assert_allclose(fit.predict(X), fit.fittedvalues)


def test_weights_are_precisions(data):
    X, y = data[0] - 5, data[1] - 3
    root = np.linspace(0.5, 2, 80)
    weighted = hd.susie(X, y, weights=root**2, intercept=False)
    scaled = hd.susie(X * root[:, None], y * root, intercept=False)
    np.testing.assert_allclose(weighted.params, scaled.params, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_and_offsets_change_nothing(data, unit):
    X, y = data
    plain, offset = hd.susie(X, y), unit * np.arange(80.0)
    moved = hd.susie(X / unit, y * unit + offset, offset=offset)
    np.testing.assert_allclose(moved.inclusion, plain.inclusion, atol=1e-8)
    np.testing.assert_allclose(moved.predict(X / unit, offset=offset), moved.fittedvalues)
    np.testing.assert_allclose(moved.resid / unit, plain.resid, atol=1e-8)


def test_copies_share_by_their_prior_weights_and_constants_get_none(data):
    X = np.column_stack([data[0], -2 * data[0][:, 4], np.full(80, 0.1)])
    y = X[:, 4] + 0.1 * np.sin(np.arange(80) ** 2)
    fit = hd.susie(X, y, max_effects=1, prior_weights={"x41": 3})
    assert listed(fit) == [["x5", "x41"]]
    np.testing.assert_allclose(fit.inclusion[["x5", "x41", "x42"]], [0.25, 0.75, 0], atol=1e-9)
    assert "Left out as constant: 'x42'" in str(fit)
    assert listed(hd.susie(X, y, prior_weights={"x5": 0})) == [["x41"]]


def test_one_column_a_perfect_fit_and_no_signal(data):
    X, y = data
    assert listed(hd.susie(X[:, [4]], y)) == [["x1"]]
    assert listed(hd.susie(X, 2 * X[:, 4])) == [["x5"]]
    assert hd.susie(np.ones((80, 2)), y).params["Intercept"] == pytest.approx(y.mean())
    rng = np.random.default_rng(4)
    assert [hd.susie(X, rng.standard_normal(80)).sets for _ in range(5)] == [[]] * 5


@pytest.mark.parametrize("width", [1, 3])
def test_noise_gives_no_set_where_few_columns_make_every_set_pure(width):
    rng = np.random.default_rng(5)
    X = chain(50, width, 0.95, rng)
    assert sum(bool(hd.susie(X, rng.standard_normal(50)).sets) for _ in range(300)) <= 15


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "poisson"}, "does not fit the poisson"),
        ({"coverage": 1}, "coverage must be"),
        ({"max_effects": 0}, "max_effects must be"),
        ({"min_correlation": 2}, "min_correlation must be"),
        ({"prior_weights": {"x3": -1}}, "-1 for 'x3'"),
        ({"prior_weights": [1, 2]}, "2 values for 40 columns"),
        ({"prior_weights": np.zeros(40)}, "0 for every column"),
        ({"unpenalized": [f"x{j + 1}" for j in range(40)]}, "every column is unpenalized"),
    ],
)
def test_bad_arguments_are_named(data, options, words):
    with pytest.raises(hd.InputError, match=words):
        hd.susie(*data, **options)
