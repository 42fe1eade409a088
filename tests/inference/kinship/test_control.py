"""Genomic control for ancestry that is too faint to model."""

import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdreg as hd
from hdreg.families import Gaussian
from hdreg.formula import build_design
from hdreg.inference.kinship import matrices, whitening
from hdreg.inference.kinship.control import Control
from hdreg.models import kinship_argument
from tests.related import SIDE, opened, polygenic, populations, siblings, text


def control(fit):
    found = re.search(r"Genomic control: default variances times (?:up to )?([\d.]+),", text(fit))
    return float(found[1]) if found else 1.0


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


@pytest.mark.parametrize(("seed", "kinship"), [(3, "by REML"), (1, "too few loci")])
def test_a_file_of_a_few_loci_keeps_their_effects(tmp_path, seed, kinship):
    rng, causes = np.random.default_rng(3), siblings(seed, 500, 1, 3)
    x = np.where(rng.random((500, 300)) < 0.8, causes.repeat(100, axis=1), siblings(4, 500, 1, 300))
    y = causes.sum(axis=1) + 2 * rng.standard_normal(500)
    scan = hd.univariate_test(opened(tmp_path / "g.bed", x, region=100), y)
    assert kinship in text(scan)
    assert control(scan) == 1
    assert (scan.pvalues < 0.05).mean() > 0.9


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


def test_classical_errors_have_no_control(doubled):
    fits = [
        hd.univariate_test("gaussian ~ G", doubled, vcov="classical", kinship=k)
        for k in ("auto", None)
    ]
    assert control(fits[0]) == 1
    assert fits[0].pvalues.equals(fits[1].pvalues)
