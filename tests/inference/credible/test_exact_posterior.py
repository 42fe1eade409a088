"""The sampler against posteriors that are computed without it, and against its own prior."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import hdreg as hd
from benchmarks.trust import chain
from hdreg.inference.bayes.collapsed import EffectsChain
from hdreg.inference.bayes.effects import BinomialRows, Posterior
from hdreg.inference.bayes.vectors import VectorCache


def variance_prior(unit, largest=1e9):
    """The manual's grid of the z-scores' prior variance, and its probabilities."""
    grid = 4 * 2.0 ** np.arange(int(math.log2(largest / 4)) + 1)
    chances = (1 + grid / unit) ** -0.5
    return grid, chances / chances.sum()


def models_and_log_prior(weights, most):
    models = [m for k in range(most + 1) for m in itertools.combinations(range(len(weights)), k)]
    logs = [
        math.lgamma(len(m) + 1) + np.log(weights[[*m]] / weights.sum() / 2).sum() for m in models
    ]
    return models, np.array(logs)


def enumerate_gaussian(X, y, weights, most, standardize=True):
    """Inclusion probabilities and mean slopes, from each model's n x n covariance."""
    X, y, (n, p) = X - X.mean(axis=0), y - y.mean(), X.shape
    lengths = np.linalg.norm(X, axis=0)
    units = lengths if standardize else np.full(p, lengths.max())
    (models, logs), (grid, chances) = models_and_log_prior(weights, most), variance_prior(n - 1)
    scores, means = np.zeros((len(models), len(grid))), np.zeros((len(models), len(grid), p))
    for at, model in enumerate(map(list, models)):
        Z = X[:, model] / units[model]
        covariances = np.eye(n) + grid[:, None, None] * (Z @ Z.T)
        solved = np.linalg.solve(covariances, y[None, :, None])[:, :, 0]
        scores[at] = -np.linalg.slogdet(covariances)[1] / 2 - (n - 1) / 2 * np.log(solved @ y)
        means[at][:, model] = grid[:, None] * (solved @ Z) / units[model]
    posterior = special.softmax(scores + logs[:, None] + np.log(chances))
    held = np.array([np.isin(np.arange(p), model) for model in models])
    return posterior.sum(axis=1) @ held, np.einsum("mv,mvj->j", posterior, means), posterior, held


def tag_and_pair(n, rng):
    X = chain(n, 6, 0.6, rng)
    X[:, 2] = X[:, 0] + X[:, 1] + 0.5 * X[:, 2]
    return X * rng.uniform(0.5, 2, 6), X[:, 0] + X[:, 1]


@pytest.mark.parametrize(("most", "standardize"), [(6, True), (2, True), (1, True), (6, False)])
@pytest.mark.filterwarnings("ignore:The limit of")
def test_inclusion_and_means_are_the_exact_posteriors(most, standardize):
    rng = np.random.default_rng(0)
    (X, mean), weights = tag_and_pair(30, rng), rng.uniform(0.3, 1, 6)
    y = mean + 1.5 * rng.standard_normal(30)
    inclusion, slopes, posterior, held = enumerate_gaussian(X, y, weights, most, standardize)
    options = {"max_effects": most, "prior_weights": weights, "standardize": standardize}
    fits = [hd.susie(X, y, robust=False, seed=seed, **options) for seed in range(12)]
    assert ((inclusion > 0.03) & (inclusion < 0.97)).sum() >= 2
    np.testing.assert_allclose(np.mean([f.inclusion for f in fits], axis=0), inclusion, atol=0.012)
    np.testing.assert_allclose(np.mean([f.params[1:] for f in fits], axis=0), slopes, atol=0.02)
    for members, chance in zip(fits[0].sets, fits[0].probabilities, strict=True):
        holds = held[:, [int(name[1:]) - 1 for name in members]].any(axis=1)
        assert chance == pytest.approx(posterior[holds].sum(), abs=0.02)


def test_pair_moves_keep_the_posterior_when_they_are_most_of_the_work():
    rng = np.random.default_rng(3)
    X, mean = tag_and_pair(40, rng)
    y, weights = mean + 1.2 * rng.standard_normal(40), rng.uniform(0.3, 1, 6)
    _, _, exact, held = enumerate_gaussian(X, y, weights, 4)
    U, y = stats.zscore(X) / np.sqrt(40), stats.zscore(y) / np.sqrt(40)
    gram = VectorCache(lambda columns: U.T @ U[:, columns], 6, 6)
    posterior = Posterior(gram, U.T @ y, 1.0, 39, weights / weights.sum(), np.ones(6), 4)
    _, rows, starts = EffectsChain(posterior, None, np.random.PCG64(0)).run([], 3, 20_000, 30)[-1]
    codes = np.bincount(np.repeat(np.arange(20_000), np.diff(starts)), 2.0**rows, 20_000)
    seen = np.bincount(codes.astype(int), minlength=64)[held @ 2 ** np.arange(6)] / 20_000
    assert np.sort(exact.sum(axis=1))[-2] > 0.1
    np.testing.assert_allclose(seen, exact.sum(axis=1), atol=0.01)


def enumerate_logistic(X, y, rng, draws=4000):
    """Inclusion probabilities by importance sampling from a t about each model's maximum."""
    (n, p), rate = X.shape, y.mean()
    information = n * rate * (1 - rate)
    Z = np.column_stack([np.ones(n), stats.zscore(X)])
    grid, chances = variance_prior(information * np.pi**2 / 3, 100 * information)
    models, logs = models_and_log_prior(np.ones(p), p)
    for at, model in enumerate(models):
        own = Z[:, [0, *(j + 1 for j in model)]]

        def loss(coef, own=own):
            eta = special.logit(rate) + own @ coef
            return np.logaddexp(0, eta).sum() - eta @ y + coef @ coef

        centre = optimize.minimize(loss, np.zeros(len(model) + 1)).x
        mean = special.expit(special.logit(rate) + own @ centre)
        hessian = own.T * (mean * (1 - mean)) @ own + np.eye(len(centre))
        law = stats.multivariate_t(centre, np.linalg.inv(hessian), df=4, seed=rng)
        coef = law.rvs(draws).reshape(draws, -1)
        eta = special.logit(rate) + coef @ own.T
        terms = eta @ y - np.logaddexp(0, eta).sum(axis=1) - law.logpdf(coef)
        slab = stats.norm.logpdf(coef[:, 1:, None], 0, np.sqrt(grid / information)).sum(axis=1)
        terms += stats.norm.logpdf(coef[:, 0], 0, 10)
        logs[at] += special.logsumexp(terms[:, None] + slab + np.log(chances))
    return special.softmax(logs) @ np.array([np.isin(np.arange(p), model) for model in models])


@pytest.mark.parametrize("is_rare", [False, True])
def test_binomial_inclusion_is_the_exact_posteriors(is_rare):
    rng = np.random.default_rng(1)
    X = chain(200, 4, 0.8, rng)
    y = 1.0 * (rng.random(200) < special.expit(0.7 * X[:, 1] - 3 * is_rare))
    if is_rare:  # two of three carriers are cases, which a linear model takes for proof
        X[:, 3] = np.isin(np.arange(200), [*np.flatnonzero(y)[:2], y.argmin()])
    exact = enumerate_logistic(X, y, rng)
    assert ((exact > 0.03) & (exact < 0.97)).sum() >= 2
    found = np.mean([hd.susie(X, y, seed=seed).inclusion for seed in range(4)], axis=0)
    np.testing.assert_allclose(found, exact, atol=0.025)


def test_a_logistic_chain_does_not_depend_on_its_proposals():
    rng = np.random.default_rng(2)
    U = chain(150, 4, 0.7, rng) / np.sqrt(150)
    y = 1.0 * (rng.random(150) < special.expit(6 * U[:, 0] + 5 * U[:, 2]))
    gram = VectorCache(lambda columns: U.T @ U[:, columns], 4, 4)
    columns, fixed = VectorCache(lambda j: 2 * U[:, j], 4, 150), np.full((1, 150), 2 / 150**0.5)
    rows = BinomialRows(y, np.ones(150), np.zeros(150), fixed, columns, 150 / 4)
    found = []
    for products in (U.T @ stats.zscore(y) / np.sqrt(150), np.array([0.2, 0.3, 0.1, 0.25])):
        posterior = Posterior(gram, products, 1.0, 149, np.full(4, 0.25), np.ones(4), 4, rows)
        sampler = EffectsChain(posterior, posterior.logistic(), np.random.PCG64(0))
        found.append(sampler.run([], 2, 15_000, 3)[2] / 15_000)
    np.testing.assert_allclose(*found, atol=0.02)


def test_across_draws_from_the_prior_inclusion_and_sets_are_calibrated():
    rng, n, p = np.random.default_rng(4), 40, 12
    X = chain(n, p, 0.9, rng)
    grid, chances = variance_prior(n - 1)
    inclusion, truths, stated, held = [], [], [], []
    while len(truths) < 250:
        effects = rng.integers(p, size=rng.geometric(0.5) - 1)
        if len(set(effects)) < len(effects):
            continue
        sizes = rng.normal(0, np.sqrt(rng.choice(grid, p=chances) / n), len(effects))
        y = X[:, effects] @ sizes + rng.standard_normal(n)
        fit = hd.susie(X, y, robust=False, coverage=0.8, seed=len(truths))
        inclusion.append(fit.inclusion)
        truths.append(np.isin(np.arange(p), effects))
        stated += list(fit.probabilities)
        held += [any(int(name[1:]) - 1 in effects for name in members) for members in fit.sets]
    inclusion, truths = np.ravel(inclusion), np.ravel(truths)
    bins = np.digitize(inclusion, [0.02, 0.1, 0.3, 0.7])
    groups = [(inclusion[bins == k], truths[bins == k]) for k in range(5)]
    for chance, truth in [*groups, (np.array(stated), np.array(held))]:
        assert len(chance) > 30
        assert abs(truth.sum() - chance.sum()) < 3 * np.sqrt(chance @ (1 - chance))
