"""Genomic control for ancestry that is too faint to model."""

import contextlib
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdreg as hd
from hdreg.families import Gaussian
from hdreg.formula import build_design
from hdreg.inference.kinship import matrices, whitening
from hdreg.inference.kinship.control import Control, without_model
from hdreg.models import kinship_argument
from tests.related import SIDE, control, opened, polygenic, populations, siblings, text


def mean_square(fit):
    return np.mean((fit.params / fit.bse) ** 2)


def runs(tmp_path, fst, count, region=250, p=600):
    """Files of two populations, each with a response that is mostly the population."""
    rng = np.random.default_rng(0)
    for run in range(count):
        G = opened(tmp_path / f"{run}.bed", populations(rng, p, fst), region=region)
        yield G, 3 * SIDE + rng.standard_normal(300)


def test_a_scan_keeps_its_level_under_ancestry_that_the_check_cannot_see(tmp_path):
    squares = []
    for G, y in runs(tmp_path, 0.0007, 60):
        scans = [hd.univariate_test(G.region("1"), y, kinship=k) for k in ("auto", None)]
        squares.append([*map(mean_square, scans), "none needed" in text(scans[0])])
    controlled, plain, unseen = np.mean(squares, axis=0)
    assert unseen > 0.9
    assert 0.93 < controlled < 1.07 < 1.15 < plain


@pytest.mark.parametrize("most_rows", [10, 10_000])
def test_a_scan_keeps_its_level_where_the_components_hold_a_part_of_the_ancestry(
    tmp_path, monkeypatch, most_rows
):
    monkeypatch.setattr(matrices, "MOST_ROWS", most_rows)
    squares = []
    for G, y in runs(tmp_path, 0.003, 8):
        scan = hd.univariate_test(G.region("1"), y)
        assert "by REML" in text(scan)
        squares.append([mean_square(scan), mean_square(scan) * control(scan)])
    controlled, modelled = np.mean(squares, axis=0)
    assert controlled < 1.03 < 1.1 < modelled


def test_a_table_keeps_its_level_where_components_of_other_variants_would_not(tmp_path):
    fits = [hd.debiased_lasso(G.region("1"), y) for G, y in runs(tmp_path, 0.01, 30, 20, 300)]
    assert np.mean([np.mean((fit.params / fit.bse)[1:] ** 2) for fit in fits]) < 1.12


def test_a_whitened_table_has_its_control(tmp_path, monkeypatch):
    G, y = next(runs(tmp_path, 0.004, 1, region=20))
    fit = hd.debiased_lasso(G.region("1"), y)
    monkeypatch.setattr(whitening, "beside_model", lambda *_: Control())
    ratios = (fit.bse / hd.debiased_lasso(G.region("1"), y).bse) ** 2
    assert "by REML" in text(fit)
    assert control(fit) > 1.1
    assert ratios.to_numpy() == pytest.approx(control(fit), abs=0.005)


def test_the_control_is_of_the_tests_that_the_weights_give(tmp_path):
    rng, squares = np.random.default_rng(1), []
    sds = np.repeat([0.3, 10], [240, 60])
    for G, _ in runs(tmp_path, 0.0015, 6):
        y = SIDE + sds * rng.standard_normal(300)
        squares.append(mean_square(hd.univariate_test(G, y, weights=sds**-2.0)))
    assert np.mean(squares) < 1.07


def test_relatives_without_a_mixed_model_have_their_slight_inflation_controlled(tmp_path):
    x, factors = siblings(p=1030), []
    region = opened(tmp_path / "g.bed", x).region("1")
    for seed in range(10):
        noise = np.random.default_rng(seed).standard_normal(len(x))
        times = np.column_stack([np.exp(noise), np.ones(len(x))])
        with contextlib.suppress(hd.InputError):
            factors.append(control(hd.univariate_test(region, times, family="cox")))
    assert min(factors) == 1
    assert 1.03 < max(factors) <= 1.1


def test_much_of_a_polygenic_trait_s_inflation_is_kept(tmp_path):
    x = siblings(1, 3000, 1, 1000)
    G, y = opened(tmp_path / "g.bed", x), polygenic(x)
    scan, plain = (hd.univariate_test(G, y, kinship=k) for k in ("auto", None))
    assert control(scan) - 1 < (mean_square(plain) - 1) / 2


def test_a_few_large_effects_are_not_inflation(tmp_path):
    x = siblings(2, 2000, 1, 600)
    y = x[:, :10].sum(axis=1) + 2 * np.random.default_rng(2).standard_normal(2000)
    scan = hd.univariate_test(opened(tmp_path / "g.bed", x), y)
    assert control(scan) < 1.1 < 2 < mean_square(scan)


def test_a_chance_finding_counts_in_the_inflation_that_it_is_judged_by():
    rng, agreement = np.random.default_rng(3), np.full(10_000, 1e-3)
    draws = 2 * rng.chisquare(1, (4000, 110))
    largest = [own.max() / without_model(own, agreement) for own in draws]
    assert np.mean(largest > stats.chi2.isf(0.05 / 110, 1)) < 0.05


def test_the_middle_of_a_small_chromosome_counts_in_its_inflation(tmp_path):
    x = siblings(8, 300, 1, 150)
    G = opened(tmp_path / "g.bed", x, region=150)
    scan = hd.univariate_test(G, np.random.default_rng(8).standard_normal(300))
    assert "none needed, by 150 spread variants" in text(scan)


def test_a_rough_bound_is_taken_two_errors_high():
    statistics, signs = np.full(100, 2.0), np.resize([1, -1], 100)
    assert without_model(statistics, 0.016 * signs) == pytest.approx(1.4)
    assert without_model(statistics, 0.032 * signs) == pytest.approx(1.8)


def test_variants_that_together_stand_for_ancestry_keep_a_table_s_level(tmp_path):
    rng, side, fits = np.random.default_rng(0), np.resize(SIDE, 900), []
    for run in range(3):
        x = rng.binomial(2, 0.3 + np.outer(side, rng.normal(0, 0.06, 110))) * 1.0
        G = opened(tmp_path / f"{run}.bed", x)
        fits.append(hd.debiased_lasso(G, side + rng.standard_normal(900)))
    assert all("more weight on ancestry" in text(fit) for fit in fits)
    squares = np.array([np.mean((fit.params / fit.bse)[1:] ** 2) for fit in fits])
    assert squares.mean() < 1.1 < 1.2 < np.mean(squares * list(map(control, fits)))


def test_clusters_without_a_mixed_model_leave_ancestry_to_the_control(tmp_path):
    G, y = next(runs(tmp_path, 0.02, 1))
    given = {"y": np.column_stack([np.exp(y), np.ones(300)]), "family": "cox"}
    scan, plain = (
        hd.univariate_test(G, **given, cluster=np.arange(300) // 3, kinship=k)
        for k in ("auto", None)
    )
    assert "no mixed model" in text(scan)
    assert (scan.pvalues < 0.05).mean() < 0.07 < 0.2 < (plain.pvalues < 0.05).mean()


def test_inflation_that_the_clusters_allow_for_is_not_controlled_again(tmp_path):
    G, families = opened(tmp_path / "g.bed", siblings(7, 60, 5, 600)), np.arange(300) // 5
    rng = np.random.default_rng(7)
    times = np.exp(2 * rng.standard_normal(60)[families] + rng.standard_normal(300))
    y = np.column_stack([times, np.ones(300)])
    scan = hd.univariate_test(G, y, family="cox", cluster=families)
    plain = hd.univariate_test(G, y, family="cox", kinship=None)
    assert control(scan) < 1.15 < 2 < mean_square(plain)


@pytest.mark.parametrize("copies", [1, 4])
def test_a_kinship_s_noise_counts_independent_variants(copies):
    x = siblings(5, 60, 5, 500).repeat(copies, axis=1)
    design = build_design(x[:, :1], x[:, -1], family=Gaussian())
    kinship = kinship_argument.read_kinship(x, design, Gaussian()).kinship
    assert 1 / kinship.noise == pytest.approx(500, rel=0.1)


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """Data of unrelated rows with one effect, whose control is 2."""
    screened, rng = kinship_argument.screen, np.random.default_rng(6)
    monkeypatch.setattr(kinship_argument, "screen", lambda *a: screened(*a)._replace(control=2.0))
    x = siblings(6, 600, 1, 200)
    x[:, 1] = np.arange(600) < 12
    G, eta = opened(tmp_path / "g.bed", x, region=6), 0.6 * (x[:, 0] - 0.6)
    latent = eta + rng.logistic(size=600)
    columns = {
        "gaussian": latent,
        "binomial": 1.0 * (latent > 0),
        "separated": 1.0 * (latent + 99 * x[:, 1] > 0),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "time": rng.exponential(np.exp(-eta / 2)),
        "event": 1.0 * (rng.random(600) < 0.8),
    }
    return {**pd.DataFrame(columns, G.index), "G": G.region("1")}


def both(method, data, response, family):
    """With the control, and without."""
    left = "Surv(time, event)" if response == "cox" else response
    fits = [method(f"{left} ~ G", data, family=family, kinship=k) for k in ("auto", None)]
    assert [control(fit) for fit in fits] == [2, 1]
    return fits


@pytest.mark.filterwarnings("ignore:No finite estimate")
@pytest.mark.parametrize("response", ["gaussian", "binomial", "separated", "poisson", "cox"])
@pytest.mark.parametrize("method", [hd.univariate_test, hd.debiased_lasso])
def test_the_control_halves_every_statistic(doubled, method, response):
    fit, plain = both(method, doubled, response, response.replace("separated", "binomial"))
    assert fit.params.equals(plain.params)
    assert fit.bse.to_numpy() == pytest.approx(np.sqrt(2) * plain.bse.to_numpy())
    ratios = stats.chi2.isf(fit.pvalues, 1) / stats.chi2.isf(plain.pvalues, 1)
    assert ((ratios > 0.35) & (ratios < 0.65)).all()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_the_control_weakens_a_hierarchy(doubled, family):
    fit, plain = both(hd.hierarchical_test, doubled, family, family)
    assert 0.3 < np.log(fit.pvalue) / np.log(plain.pvalue) < 0.6


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_control_tempers_credible_sets(doubled, family):
    fit = both(hd.susie, doubled, family, family)[0]
    assert 1.8 < float(re.search(r"likelihood divided by (\d\.\d+)", text(fit))[1]) < 2.4


def test_the_control_halves_the_variational_fit_s_evidence(doubled):
    method = partial(hd.susie, method="variational", max_effects=1)
    fit, plain = both(method, doubled, "gaussian", "gaussian")
    halved, whole = (np.log(own.inclusion["rs0"] / own.inclusion["rs2"]) for own in (fit, plain))
    assert 0.4 < halved / whole < 0.5


def test_classical_errors_have_no_control(doubled):
    fits = [
        hd.univariate_test("gaussian ~ G", doubled, vcov="classical", kinship=k)
        for k in ("auto", None)
    ]
    assert control(fits[0]) == 1
    assert fits[0].pvalues.equals(fits[1].pvalues)


def test_a_scan_s_factor_has_the_control(doubled):
    doubled["site"] = pd.qcut(doubled["time"], 3, labels=list("abc"))
    fit, plain = (
        hd.univariate_test("gaussian ~ site + G", doubled, kinship=k) for k in ("auto", None)
    )
    assert fit.bse.to_numpy() == pytest.approx(np.sqrt(2) * plain.bse.to_numpy())
    found, usual = (stats.chi2.isf(own.anova().pvalue["site"], 2) for own in (fit, plain))
    assert found == pytest.approx(usual / 2)
