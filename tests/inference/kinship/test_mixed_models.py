"""REML, PQL and whitening, against GEMMA and the textbook's dense formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import hdreg as hd
from hdreg.families import Binomial, Gaussian
from hdreg.formula import build_design
from hdreg.inference.kinship import matrices
from hdreg.inference.kinship.marginal import null_models
from hdreg.inference.kinship.whitening import WhitenedStore
from hdreg.models.kinship_argument import independent_rows, read_kinship
from tests.related import grm, opened, polygenic, projection, reml_ratio, siblings

X = siblings()
N, K = len(X), grm(X[:, 30:])
AGE = np.random.default_rng(1).standard_normal(N)
Y = polygenic(X[:, 30:]) + 0.5 * AGE
F = np.column_stack([np.ones(N), AGE])
FRAME = pd.DataFrame(X[:, :6]).add_prefix("v").assign(age=AGE, y=Y)
# gemma 0.98.5 -lmm 1 on these data: the null model, and the first variants' Wald tests.
GEMMA = {"pve": 0.413112, "ve": 1.09726, "age": 0.580983, "se": 0.117191}
GEMMA_Z = [-0.01177088 / 0.1875837, -0.04154877 / 0.171008, 0.4314212 / 0.2004362]


def design_of(frame=FRAME, family=None, **options):
    return build_design("y ~ .", frame, family=family or Gaussian(), unpenalized="age", **options)


def nulls_of(design, kinship, family=None):
    family = family or Gaussian()
    kinship = read_kinship(kinship, design, family)[0]
    return null_models(kinship, design.problem, family, design.spec.term_of_column, False, False)


@pytest.mark.parametrize("kinship", [K, 7 * K + 3, X[:, 30:]], ids=["square", "moved", "wide"])
def test_reml_is_gemmas(kinship):
    fit = hd.debiased_lasso("y ~ age", FRAME, unpenalized="age", kinship=kinship, vcov="classical")
    assert fit.params["age"] == pytest.approx(GEMMA["age"], abs=2e-6)
    assert fit.bse["age"] == pytest.approx(GEMMA["se"], abs=2e-6)
    assert "share of the variance 0.413, by REML" in str(fit.summary())
    nulls = nulls_of(design_of(), kinship)
    [(_, null)] = nulls
    assert (nulls.share, null.scale) == pytest.approx((GEMMA["pve"], GEMMA["ve"]), abs=2e-5)
    z = X[:, :3].T @ null.residuals / np.sqrt(null.scale * null.information(X[:, :3]))
    assert z == pytest.approx(GEMMA_Z, rel=0.02)  # GEMMA refits the variances for each variant


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("columns", [slice(30, None), slice(30, 70)], ids=["wide", "thin"])
def test_slopes_are_weighted_generalised_least_squares(intercept, columns):
    rng, own = np.random.default_rng(2), grm(X[:, columns])
    weights, offset = rng.uniform(0.5, 2, N), rng.standard_normal(N)
    weights /= weights.mean()
    fixed, y = F[:, 1 - intercept :], polygenic(X[:, columns]) + 0.5 * AGE
    V = np.diag(1 / weights) + reml_ratio(own, fixed, y, 1 / weights) * own
    model = np.column_stack([fixed[:, :-1], X[:, :6], AGE])
    inverse = np.linalg.inv(model.T @ np.linalg.solve(V, model))
    scale = y @ projection(V, model) @ y / (N - model.shape[1])
    fit = hd.debiased_lasso(
        "y ~ .",
        FRAME.assign(y=y + offset),
        weights=weights,
        offset=offset,
        intercept=intercept,
        unpenalized="age",
        kinship=X[:, columns],
        vcov="classical",
    )
    expected = inverse @ model.T @ np.linalg.solve(V, y)
    assert fit.params.to_numpy()[-7:] == pytest.approx(expected[-7:], abs=1e-5)
    assert fit.bse.to_numpy()[-7:] == pytest.approx(np.sqrt(scale * np.diag(inverse))[-7:], 1e-4)
    assert np.allclose(fit.fittedvalues, model @ fit.params + offset)


def test_a_binary_null_model_solves_the_equations_of_pql():
    y = (np.quantile(Y, 0.6) < Y) * 1.0
    nulls = nulls_of(design_of(FRAME.assign(y=y), Binomial()), K, Binomial())
    [(_, null)] = nulls
    eta = np.zeros(N)
    for _ in range(10):
        mean = special.expit(eta)
        noise = 1 / (mean * (1 - mean))
        z = eta + (y - mean) * noise
        ratio = reml_ratio(K, F, z, noise, has_scale=False)
        P = projection(np.diag(noise) + ratio * K, F)
        eta = z - noise * (P @ z)
    assert ratio > 0.1
    assert nulls.ratio == pytest.approx(ratio, rel=0.01)
    assert null.residuals == pytest.approx(y - special.expit(eta), abs=2e-3)
    assert null.information(X[:, :9]) == pytest.approx(np.diag(X[:, :9].T @ P @ X[:, :9]), 2e-3)


@pytest.mark.parametrize("is_large", [False, True])
def test_each_chromosome_is_tested_without_its_own_variants(tmp_path, monkeypatch, is_large):
    monkeypatch.setattr(matrices, "MOST_ROWS", 10 if is_large else 10_000)
    G = opened(tmp_path / "g.bed", X)
    nulls = nulls_of(design_of({"y": Y, "age": AGE, "G": G}), "auto")
    assert nulls.ratio == pytest.approx(reml_ratio(grm(X), F, Y), rel=0.15 if is_large else 1e-4)
    seen = []
    for columns, null in nulls:
        own = X[:, columns - 1]
        P = projection(np.eye(N) + nulls.ratio * grm(np.delete(X, columns - 1, axis=1)), F)
        assert null.residuals == pytest.approx(P @ Y, abs=1e-3)
        ratios = null.information(own) / np.diag(own.T @ P @ own)
        assert null.is_exact != is_large
        assert 1 < ratios.mean() < 1.2 if is_large else np.allclose(ratios, 1, atol=1e-4)
        seen.append(len(columns))
    assert seen == [30, 150, 150]


def test_conjugate_gradients_whiten_as_the_decomposition_does(monkeypatch):
    design = design_of()
    exact = hd.debiased_lasso("y ~ .", FRAME, unpenalized="age", kinship=K)
    monkeypatch.setattr(matrices, "MOST_ROWS", 10)
    problem = independent_rows(X[:, 30:], design, Gaussian(), False).problem
    given = design.problem.X - design.problem.X.mean(axis=0)
    values, vectors = np.linalg.eigh(K)
    shrinkage = (vectors[:, -1] @ problem.X[:, 0]) / (vectors[:, -1] @ given[:, 0])
    ratio = (shrinkage**-2 - 1) / values[-1]
    assert ratio == pytest.approx(reml_ratio(K, F, Y), rel=0.15)
    expected = vectors / np.sqrt(1 + ratio * values) @ vectors.T @ given
    assert problem.X - problem.X.mean(axis=0) == pytest.approx(expected, abs=1e-6)
    fit = hd.debiased_lasso("y ~ .", FRAME, unpenalized="age", kinship=X[:, 30:])
    assert np.abs((fit.params - exact.params) / exact.bse).max() < 0.1


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.hierarchical_test, hd.susie])
def test_columns_that_are_whitened_on_demand_give_the_same_result(monkeypatch, method):
    y, weights = Y + 2 * X[:, 3], np.linspace(1, 2, N)
    formed = method(X[:, :45], y, kinship=K, weights=weights).tidy()
    monkeypatch.setattr(WhitenedStore, "formed", lambda store, y: (store, store.whiten(y)))
    lazy = method(X[:, :45], y, kinship=K, weights=weights).tidy()
    assert len(formed)
    pd.testing.assert_frame_equal(lazy, formed, rtol=1e-4, atol=1e-5)


def test_clear_effects_do_not_count_as_the_designs_random_effect():
    rng = np.random.default_rng(3)
    x = rng.standard_normal((200, 60))
    fit = hd.hierarchical_test(x, x[:, :8].sum(axis=1) + rng.standard_normal(200), kinship="design")
    assert sorted(own[0] for own in fit.sets) == [f"x{j}" for j in range(1, 9)]


def test_a_shared_home_does_not_inflate_the_tests_under_a_noisy_kinship(tmp_path):
    x, rng = siblings(families=120, size=4, p=300), np.random.default_rng(0)
    y = np.repeat(rng.standard_normal(120), 4) + rng.standard_normal(480)
    G, unlinked = opened(tmp_path / "g.bed", x), siblings(1, families=120, size=4, p=2000)
    design, inflations = design_of({"y": y, "age": rng.standard_normal(480), "G": G}), []
    for kinship in ("auto", G):
        _, null = next(iter(nulls_of(design, kinship)))
        statistics = (null.residuals @ unlinked) ** 2 / null.information(unlinked) / null.scale
        inflations.append(statistics.mean())
    assert inflations[0] < 1.1 < 1.3 < inflations[1]
    assert "between families" in str(hd.susie(G.region("1"), y).summary())


def test_a_binary_trait_is_not_taken_as_underdispersed():
    """PQL's residuals are smaller than its model's, and a set must not look stronger for that."""
    y = (np.quantile(Y, 0.6) < Y) * 1.0
    [(_, null)] = nulls_of(design_of(FRAME.assign(y=y), Binomial()), K, Binomial())
    statistics = (null.residuals @ X[:, :30]) ** 2 / null.information(X[:, :30])
    ratios = []
    for j in np.argsort(-statistics)[:5]:
        frame = pd.DataFrame({"y": y, "age": AGE, "x": X[:, j]})
        fit = hd.hierarchical_test("y ~ .", frame, family="binomial", unpenalized="age", kinship=K)
        ratios.append(special.chdtri(1, fit.pvalue) / statistics[j])
    assert 0.8 < max(ratios) < 1.01
