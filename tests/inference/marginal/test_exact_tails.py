"""Tests of a binary outcome, against its exact law over every outcome of a column."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import signal, stats

import hdreg as hd
from hdreg.inference.marginal.lattice import find_lattice

DESIGNS = [(5000, 100), (1000, 20), (200, 20), (60, 30), (2000, 1960)]


def outcomes(n, cases, counts):
    """A column for each count of carriers and of cases among them; the count; and its chance."""
    pairs = [(m, k) for m in counts for k in range(min(m, cases) + 1)]
    carriers, hits = np.transpose(pairs)
    chances = stats.hypergeom.pmf(hits, n, cases, carriers)
    carriers, hits, chances = (part[chances > 1e-12] for part in (carriers, hits, chances))
    rows = np.arange(n)[:, None] - (cases - hits)
    return ((rows >= 0) & (rows < carriers)).astype(np.int8), carriers, chances


def spectrum(n):
    return np.unique(np.geomspace(1, 0.4 * n, 20).astype(int))


def as_far(distances, chances, groups):
    """The exact two-sided p-value of each outcome, among those of its group."""
    is_as_far = np.abs(distances) >= np.abs(distances)[:, None] - 1e-9
    return (is_as_far & (groups == groups[:, None])) @ chances


def largest_size(pvalues, chances, groups, siglevel=0.05):
    """The most by which a rate exceeds its level, over the groups and all levels from 1e-8."""
    rates = ((pvalues <= pvalues[:, None] * (1 + 1e-9)) & (groups == groups[:, None])) @ chances
    return (rates / pvalues)[(pvalues > 1e-8) & (pvalues <= siglevel)].max()


@pytest.mark.parametrize(("n", "cases"), DESIGNS)
@pytest.mark.parametrize("siglevel", [0.05, 0.2])
def test_pvalues_are_fishers_and_keep_every_level_at_every_count(n, cases, siglevel):
    X, carriers, chances = outcomes(n, cases, spectrum(n))
    y = np.arange(n) < cases
    pvalues = hd.univariate_test(X, y, family="binomial", siglevel=siglevel).pvalues.to_numpy()
    exact = as_far((y - y.mean()) @ X, chances, carriers)
    seen = (pvalues < siglevel) & (exact > 1e-8)
    assert 0.93 < (pvalues / exact)[seen].min() <= (pvalues / exact)[seen].max() < 1.3
    assert largest_size(pvalues, chances, carriers, siglevel) < 1.07


@pytest.mark.parametrize(
    "coding", [lambda X: 2 - X, lambda X: (X - 0.3) / 7e120, lambda X: X + 1e4]
)
def test_the_coding_of_a_variant_does_not_matter(coding):
    X, y = outcomes(1000, 20, [3, 30, 300])[0], np.arange(1000) < 20
    scans = (hd.univariate_test(own, y, family="binomial") for own in (X, coding(X)))
    np.testing.assert_allclose(*(scan.pvalues for scan in scans), rtol=1e-3)


@pytest.mark.parametrize("carriers", [(3, 1), (10, 10), (60, 20)])
def test_strata_of_unlike_risk_have_the_exact_conditional_pvalue(carriers):
    sizes, cases = (1500, 500), (8, 40)
    parts = [outcomes(*design, [m]) for *design, m in zip(sizes, cases, carriers, strict=True)]
    laws = [np.bincount(X[:c].sum(axis=0), p) for (X, _, p), c in zip(parts, cases, strict=True)]
    law, mean = signal.convolve(*laws), np.dot(carriers, np.divide(cases, sizes))
    exact = as_far(np.arange(len(law)) - mean, law, np.zeros(len(law)))
    pairs = np.array(list(itertools.product(*(range(len(own)) for own in laws))))
    X = np.vstack([part[0][:, pairs[:, k]] for k, part in enumerate(parts)])
    y = np.concatenate([np.arange(size) < c for size, c in zip(sizes, cases, strict=True)])
    X = np.column_stack([np.arange(2000) < 1500, X])
    pvalues = hd.univariate_test(X, y, family="binomial", unpenalized=[0]).pvalues.to_numpy()
    exact = exact[pairs.sum(axis=1)]
    ratios = (pvalues / exact)[(exact < 0.03) & (exact > 1e-7)]
    assert 0.9 < ratios.min() <= ratios.max() < 1.3


def test_homozygotes_have_the_exact_pvalue_of_the_allele_count():
    hits = np.array(list(itertools.product(range(13), range(4))))
    draws = np.column_stack([hits, 100 - hits.sum(axis=1)])
    chances = stats.multivariate_hypergeom.pmf(draws, [60, 3, 4937], 100)
    X = np.zeros((5000, len(hits)))
    for column, (one, two) in zip(X.T, hits, strict=True):
        column[100 - one : 160 - one], column[np.arange(3) + two - 3] = 1, 2
    pvalues = hd.univariate_test(X, np.arange(5000) < 100, family="binomial").pvalues.to_numpy()
    assert 0.9 < largest_size(pvalues, chances, np.zeros(len(hits))) < 1.1


@pytest.mark.parametrize(("n", "cases"), [(5000, 100), (60, 30), (400, 200)])
@pytest.mark.parametrize("analysis", ["gaussian", "poisson", "clustered"])
def test_other_analyses_of_a_binary_outcome_keep_the_level(n, cases, analysis):
    X, carriers, chances = outcomes(n, cases, spectrum(n))
    options = {"family": analysis}
    if analysis == "clustered":
        options = {"family": "binomial", "cluster": np.random.default_rng(0).permutation(n) // 2}
    pvalues = hd.univariate_test(X, 1 * (np.arange(n) < cases), **options).pvalues.to_numpy()
    assert largest_size(pvalues, chances, carriers) < 1.15


def test_a_cox_model_with_two_percent_of_events_keeps_the_level():
    X, carriers, chances = outcomes(5000, 100, spectrum(5000))
    times = np.append(np.random.default_rng(0).random(100), np.ones(4900))
    pvalues = hd.univariate_test(X, np.column_stack([times, times < 1]), family="cox").pvalues
    assert largest_size(pvalues.to_numpy(), chances, carriers) < 1.07


def test_several_covariates_in_a_small_sample_keep_the_level():
    rng, pvalues = np.random.default_rng(5), []
    for _ in range(8):
        X = rng.standard_normal((60, 2505))
        y = 0.6 * X[:, 0] + rng.logistic(size=60) > 0
        pvalues.append(hd.univariate_test(X, y, family="binomial", unpenalized=range(5)).pvalues)
    assert (np.array(pvalues) < 0.05).mean() == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(("n", "cases"), DESIGNS)
def test_randomized_pvalues_are_uniform_at_every_count_of_carriers(n, cases):
    """The seed gives each column's place in its step, and so the step, without any simulation."""
    X, carriers, chances = outcomes(n, cases, spectrum(n))
    y, seeds = np.arange(n) < cases, (0, 1)
    first, second = (
        hd.univariate_test(X, y, family="binomial", randomized=True, seed=seed).pvalues.to_numpy()
        for seed in seeds
    )
    places = [np.random.default_rng(seed).random(X.shape[1]) for seed in seeds]
    steps = (first - second) / (places[1] - places[0])
    lower = first - steps * (1 - places[0])
    for level in (0.5, 0.05, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        rates = np.bincount(carriers, chances * np.clip((level - lower) / steps, 0, 1))
        np.testing.assert_allclose(rates[np.unique(carriers)], level, rtol=0.1)


def test_a_randomized_scan_says_so_and_its_seed_reproduces_it():
    rng = np.random.default_rng(6)
    X, y = rng.binomial(2, 0.005, (600, 1500)), rng.random(600) < 0.05
    scan = hd.univariate_test(X, y, family="binomial", randomized=True)
    again = hd.univariate_test(X, y, family="binomial", randomized=True, seed=scan.seed, n_jobs=2)
    assert scan.pvalues.equals(again.pvalues)
    assert f"randomised, with seed {scan.seed}" in str(pickle.loads(pickle.dumps(scan)).summary())
    exact = hd.univariate_test(X, y, family="binomial")
    assert exact.seed is None
    np.testing.assert_allclose(scan.params, exact.params, atol=1e-9)
    fixed = hd.univariate_test(X, y, family="binomial", randomized=True, seed=0)
    assert stats.kstest(fixed.pvalues[X.any(axis=0)], "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"family": "gaussian"},
        {"vcov": "classical"},
        {"cluster": np.arange(100) // 2},
        {"weights": np.arange(1, 101)},
        {"randomized": False, "seed": 1},
    ],
)
def test_only_the_exact_test_is_randomized(options):
    X, y = np.random.default_rng(7).integers(2, size=(100, 3)), np.arange(100) % 2
    with pytest.raises(hd.InputError, match="randomized=True"):
        hd.univariate_test(X, y, **{"family": "binomial", "randomized": True, **options})


def test_a_step_is_whole_for_genotypes_partial_for_dosages_and_absent_from_a_smooth_column():
    rng = np.random.default_rng(8)
    genotypes = rng.binomial(2, 0.1, 2000)
    jumps = np.array([genotypes, genotypes * rng.normal(1, 0.04, 2000), rng.normal(size=2000)])
    lattice = find_lattice(jumps, np.full(jumps.shape, 0.02))
    blur = np.abs(np.prod(0.98 + 0.02 * np.exp(2j * np.pi * jumps[1])))
    np.testing.assert_allclose(lattice.steps, [1, blur, 0], atol=0.08)
    assert lattice.is_exact.tolist() == [True, False, False]
