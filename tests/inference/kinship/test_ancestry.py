"""A response that follows population structure."""

import numpy as np
import pytest

import hdreg as hd
from hdreg.families import Gaussian
from hdreg.formula import build_design
from hdreg.inference.kinship import matrices, screening
from hdreg.models.kinship_argument import read_kinship
from tests.related import SIDE, grm, opened, polygenic, populations, siblings, text


def kinship_of(x):
    return read_kinship(x, build_design(x[:, :2], x[:, 2], family=Gaussian()), Gaussian())[0]


@pytest.mark.parametrize("most_rows", [10, 10_000])
def test_a_scan_keeps_its_level_where_one_variance_ratio_does_not(tmp_path, monkeypatch, most_rows):
    monkeypatch.setattr(matrices, "MOST_ROWS", most_rows)
    rng, squares = np.random.default_rng(0), []
    for run in range(5):
        G = opened(tmp_path / f"{run}.bed", populations(rng, 1000, 0.015), region=600)
        y = SIDE + rng.standard_normal(300)
        scans = [hd.univariate_test(G.region("1"), y, kinship=k) for k in ("auto", G)]
        assert "more weight on ancestry" in text(scans[0])
        squares.append([np.mean((scan.params / scan.bse) ** 2) for scan in scans])
    adapted, unadapted = np.mean(squares, axis=0)
    assert adapted < 1.08 < 1.18 < unadapted


@pytest.mark.parametrize("p", [100, 400])
def test_a_table_is_generalised_least_squares_on_the_boosted_kinship(tmp_path, p):
    rng = np.random.default_rng(1)
    x = populations(rng, p + 5, 0.03)
    y = 2 * SIDE + polygenic(x[:, 5:])
    fit = hd.debiased_lasso(opened(tmp_path / "g.bed", x, region=5).region("1"), y)
    assert "more weight on ancestry" in text(fit)
    components = kinship_of(x).components
    matrices = (grm(x[:, 5:]) + b * components @ components.T for b in (4, 16, 64, 256, 1024))
    given = [hd.debiased_lasso(x[:, :5], y, kinship=K).params.to_numpy() for K in matrices]
    assert np.abs(given - fit.params.to_numpy()).max(axis=1).min() < 1e-4


def test_the_components_are_the_leading_eigenvectors_but_for_one_locus():
    rng = np.random.default_rng(2)
    x = populations(rng, 900, 0.02)
    x[:, :80] = np.where(rng.random((300, 80)) < 0.9, rng.binomial(2, 0.5, (300, 1)), x[:, :80])
    values, vectors = np.linalg.eigh(grm(x))
    assert abs(np.corrcoef(vectors[:, -1], x[:, :80].mean(axis=1))[0, 1]) > 0.95
    components = kinship_of(x).components
    assert np.linalg.norm(vectors[:, -1] @ components) < 1e-3
    assert (vectors[:, -2] @ components[:, 0]) ** 2 == pytest.approx(values[-2] - values[-16], 0.05)


def test_a_polygenic_trait_keeps_the_plain_kinship(tmp_path):
    x = siblings(3, 50, 6, 600)
    region = opened(tmp_path / "g.bed", x).region("1")
    fits = (hd.univariate_test(region, polygenic(x[:, 30:], seed)) for seed in range(10))
    assert sum("weight on ancestry" in text(fit) for fit in fits) <= 1


@pytest.mark.parametrize("method", [hd.univariate_test, hd.debiased_lasso])
def test_cases_and_controls_from_two_populations_give_no_finding(tmp_path, method):
    G = opened(tmp_path / "g.bed", populations(np.random.default_rng(4), 1500, 0.02), region=60)
    fit = method(G.region("1"), SIDE > 0, family="binomial")
    assert (fit.tidy().pvalue_adj.iloc[-60:] > 0.05).all()


def test_the_check_reads_on_while_the_tests_are_inflated(tmp_path, monkeypatch):
    rng = np.random.default_rng(5)
    region = opened(tmp_path / "g.bed", populations(rng, 12_000, 0.0005)).region("1")
    y = 2 * SIDE + rng.standard_normal(300)
    assert "by REML" in text(hd.univariate_test(region, y))
    monkeypatch.setattr(screening, "_FURTHER", 1)
    assert "none needed, by 2,048" in text(hd.univariate_test(region, y))
