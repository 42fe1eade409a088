"""The samplers against posteriors that are computed without them."""

import itertools

import numpy as np
import pytest
from scipy import signal, special, stats
from simulated import correlated

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.inference.bayes import posterior
from hdreg.inference.bayes.convergence import diagnose


def enumerate_models(Z, y, df, tune, most, rng):
    """Inclusion probabilities, by averaging each model's likelihood over the Laplace prior itself.

    With b = beta / sigma and t = 1 / sigma, the integrand is t^df exp(-|t y - Z b|^2 / 2) dlog t.
    """
    p, draws = Z.shape[1], 40_000
    t = np.exp(np.linspace(-1, 1.4, 25))[:, None] * np.sqrt(df / (y @ y))
    slab = rng.laplace(size=(draws, p)) / rng.exponential(size=(draws, 1))
    models = np.array([m for m in itertools.product([0, 1], repeat=p) if sum(m) <= most])
    scores = []
    for model in models:
        b, k = slab * model, model.sum()
        squares = t**2 * (y @ y) - 2 * t * (b @ (Z.T @ y)) + ((b @ (Z.T @ Z)) * b).sum(axis=1)
        if len(tune) == 1:
            prior = k * special.logit(tune[0])
        else:
            prior = special.betaln(tune[0] + k, tune[1] + p - k)
        scores.append(special.logsumexp(df * np.log(t) - squares / 2) + prior)
    return special.softmax(scores) @ models


@pytest.mark.parametrize(
    ("n", "tune", "adjusted"),
    [
        (25, (1, 1), False),
        (25, (0.2,), False),
        (25, (2, 5), True),
        (7, (1, 3), False),
    ],
)
@pytest.mark.filterwarnings("ignore:In .* of the draws the model is at its limit")
def test_gaussian_inclusion_matches_enumeration(n, tune, adjusted):
    rng = np.random.default_rng(n)
    X = correlated(n, 4 + adjusted, rng, 0.7) * 3 + 1
    noise, weights = rng.standard_normal(n), rng.uniform(0.3, 3, n) if adjusted else np.ones(n)
    y = 0.2 * X[:, 0] - 0.15 * X[:, 2] + noise / np.sqrt(weights)
    options = {"weights": weights, "unpenalized": "x5"} if adjusted else {}
    fit = hd.hdlm(X, y, bayes=True, bayes_iters=10_000, bayes_tune=tune, seed=1, **options)
    assert "Noise:" not in fit.summary().as_text()

    root = np.sqrt(weights / weights.mean())[:, None]
    centred = X - np.average(X, axis=0, weights=weights)
    Z = centred[:, :4] / np.sqrt(np.average(centred[:, :4] ** 2, axis=0, weights=weights))
    fixed = root * np.column_stack([np.ones(n), X[:, 4:]])
    rest = root * np.column_stack([Z, y])
    rest -= fixed @ np.linalg.lstsq(fixed, rest, rcond=None)[0]
    df = n - fixed.shape[1]
    expected = enumerate_models(rest[:, :4], rest[:, 4], df, tune, df // 2, rng)
    assert np.ptp(expected) > 0.02
    np.testing.assert_allclose(fit.inclusion.iloc[1:5], expected, atol=0.015)


@pytest.mark.parametrize(("has_offset", "explored"), [(False, 32), (True, 0.2)])
def test_probit_passes_simulation_based_calibration(has_offset, explored, monkeypatch):
    """With the truth drawn from the prior, its rank among posterior draws is uniform."""
    monkeypatch.setattr(posterior, "_EXPLORED", explored)
    rng, n, p, runs = np.random.default_rng(3), 24, 4, 400
    X = correlated(n, p, rng, 0.6)
    X -= X.mean(axis=0)
    offset = rng.normal(0.5, 1, n) * has_offset
    odds, columns = posterior.prior_odds(np.array([1.0, 2.0]), p, p), np.arange(p)
    ranks = []
    while len(ranks) < runs:
        held, beta = rng.random(p) < rng.beta(1, 2), np.zeros(p)
        root = np.linalg.cholesky(n * np.linalg.inv(X[:, held].T @ X[:, held]))
        beta[held], intercept = root @ rng.standard_normal(held.sum()), rng.normal(0, 3)
        y = (intercept + X @ beta + offset + rng.standard_normal(n) > 0).astype(float)
        if np.ptp(y) == 0:  # choosing by the response alone leaves the ranks uniform
            continue
        job = posterior.Sampling(
            Problem(X, y, offset=offset), True, columns[:0], columns, odds, 200
        )
        draws = posterior._run_chain(job, np.random.SeedSequence(len(ranks)))
        found = draws.coefficients.toarray()[10::10]
        eta = found[:, 1:] @ X.T
        sampled = np.column_stack([found[:, :3], draws.size[10::10], eta.std(axis=1)])
        truth = np.array([intercept, *beta[:2], held.sum(), (X @ beta).std()])
        below, tied = (sampled < truth).sum(axis=0), (sampled == truth).sum(axis=0)
        ranks.append(below + rng.integers(tied + 1))
    for rank in np.transpose(ranks):
        assert stats.chisquare(np.bincount(rank // 4, minlength=5)).pvalue > 0.005


def test_probit_inclusion_matches_quadrature():
    rng, n = np.random.default_rng(2), 30
    x = rng.standard_normal(n)
    y = 0.5 * x + rng.standard_normal(n) > 0.3
    fit = hd.hdglm(x[:, None], y, family="binomial", bayes=True, bayes_iters=5000, seed=1)
    z, grid = (x - x.mean()) / x.std(), np.linspace(-4, 4, 161)
    eta = grid[:, None, None] + grid[:, None] * z
    joint = special.ndtr(np.where(y, eta, -eta)).prod(axis=2) * stats.norm.pdf(grid, 0, 3)[:, None]
    slab = joint.sum(axis=0) * stats.norm.pdf(grid) * 0.05
    total = slab.sum() + joint[:, 80].sum()
    assert fit.inclusion["x1"] == pytest.approx(slab.sum() / total, abs=0.02)
    assert fit.params["x1"] == pytest.approx(slab @ grid / total / x.std(), abs=0.02)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_intervals_of_unlikely_columns_are_those_of_a_long_run_given_inclusion(family):
    rng = np.random.default_rng(1)
    X = correlated(80, 12, rng, 0.97) * 3
    y = X[:, 5] / 3 + rng.standard_normal(80)
    y, options = y if family == "gaussian" else y > 0, {"family": family, "bayes": True, "seed": 1}
    fit, long = hd.hdglm(X, y, **options), hd.hdglm(X, y, bayes_iters=10_000, **options)
    rare = list(fit.params.index[fit.inclusion < 0.2])
    draws = long.draws(rare)
    ends = draws.mask(draws == 0).quantile([0.1, 0.9]).T.to_numpy()
    gaps = fit.conf_int(0.2).loc[rare] - np.clip(ends, [-np.inf, 0], [0, np.inf])
    assert len(rare) >= 6
    assert np.abs(gaps / np.diff(ends)).mean(axis=None) < 0.06


def test_intervals_cover_effects_among_near_copies():
    rng, covered = np.random.default_rng(2), []
    for _ in range(8):
        X = correlated(40, 150, rng, 0.9995)
        y = X[:, 70] + 0.5 * rng.standard_normal(40)
        lower, upper = hd.hdlm(X, y, bayes=True, bayes_iters=100, seed=1).conf_int().loc["x71"]
        covered.append(lower <= 1 <= upper)
    assert sum(covered) >= 7


def test_columns_that_are_always_in_get_the_least_squares_table():
    rng = np.random.default_rng(0)
    X = correlated(20, 2, rng) + 5
    y, options = X @ [1, -2] + rng.standard_normal(20), {"unpenalized": "x1 + x2"}
    fit = hd.hdlm(X, y, bayes=True, bayes_iters=10_000, seed=1, **options)
    exact = hd.debiased_lasso(X, y, vcov="classical")
    gap = (fit.conf_int() - exact.conf_int()).div(exact.bse, axis=0)
    assert gap.abs().max(axis=None) < 0.06


def test_diagnostics_of_known_processes():
    noise = np.random.default_rng(0).standard_normal((4, 5000))
    rhat, ess = diagnose(signal.lfilter([1], [1, -0.8], noise))
    assert rhat < 1.01
    assert ess == pytest.approx(noise.size * 0.2 / 1.8, rel=0.15)
    assert diagnose(noise + np.array([[0], [0], [0], [2]]))[0] > 1.2
    assert diagnose(noise + np.linspace(0, 3, 5000))[0] > 1.2
    assert diagnose(np.zeros((4, 10))) == (1, 40)
    assert diagnose(np.repeat([[0.0], [1.0]], 10, axis=1))[0] == np.inf
