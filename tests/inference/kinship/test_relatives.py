"""Close relatives, at any size of cohort, and what the tests make of them."""

import re
import tracemalloc

import numpy as np
import pytest

import hdreg as hd
from hdreg.families import Gaussian
from hdreg.formula import build_design
from hdreg.inference.kinship import matrices
from hdreg.models.kinship_argument import read_kinship
from tests.related import grm, opened, pedigree, polygenic, siblings


@pytest.fixture(params=["decomposed", "iterative"])
def either_size(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(matrices, "MOST_ROWS", 10)
        monkeypatch.setattr(matrices, "_STRIP_ROWS", 70)


def kinship_of(columns):
    design = build_design(columns[:, :2], np.arange(len(columns)) % 7.0, family=Gaussian())
    return read_kinship(columns, design, Gaussian())[0]


def test_the_families_are_the_sibships_in_any_order_of_rows(either_size):
    order = np.random.default_rng(0).permutation(150)
    x, same = siblings(p=3000)[order], order[:, None] // 5 == order // 5
    kinship = kinship_of(x)
    families = kinship.relatives.families
    assert np.array_equal(families[:, None] == families, same)
    shrunk = np.where(same, 1, 0.25) * grm(x)
    assert kinship.shrunk(0.75).times(np.eye(150)) == pytest.approx(shrunk, abs=1e-5)


def test_a_pedigree_is_cut_into_families_and_keeps_its_close_pairs(either_size):
    x = pedigree(np.random.default_rng(0), 80, 1500)
    relatives, K = kinship_of(x).relatives, grm(x)
    assert np.bincount(relatives.families).max() == 64
    paired = np.zeros(K.shape, dtype=bool)
    paired[relatives.first, relatives.second] = True
    assert paired[np.triu(K > 0.3)].all()
    assert relatives.cells == pytest.approx(K[relatives.first, relatives.second], abs=1e-5)
    root = np.linspace(0.5, 2, 320)
    factor, V = relatives.whitening(root, 3), 3 * root * relatives.within.toarray() * root[:, None]
    assert factor @ (np.eye(320) + V) @ factor.T == pytest.approx(np.eye(320), abs=1e-9)


def test_a_shared_home_does_not_inflate_a_scan(tmp_path, either_size):
    x, rng = siblings(2, families=120, size=4, p=2300), np.random.default_rng(2)
    y = 1.5 * np.repeat(rng.standard_normal(120), 4) + rng.standard_normal(480)
    region = opened(tmp_path / "g.bed", x, region=1500).region("1")
    assert (hd.univariate_test(region, y, kinship=None).pvalues < 0.05).mean() > 0.13
    scan = hd.univariate_test(region, y)
    assert 0.03 < (scan.pvalues < 0.05).mean() < 0.063
    assert "between families" in str(scan.summary())


def test_variants_that_a_pedigrees_file_lacks_do_not_inflate_the_tests(either_size):
    x = pedigree(np.random.default_rng(1), 160, 1800)
    y, typed, tested = polygenic(x[:, :600]), x[:, 600:800], x[:, 800:]
    y += x[:, :600] @ np.random.default_rng(0).standard_normal(600) / 10
    assert hd.univariate_test(tested, y, kinship=typed, vcov="classical").inflation > 1.5
    assert hd.univariate_test(tested, y, kinship=typed).inflation < 1.3


@pytest.mark.parametrize("options", [{}, {"lambda_": 0.1}, {"cluster": np.arange(480) // 6}])
def test_a_tables_errors_allow_for_what_the_kinship_leaves(options):
    small = []
    for seed in range(16):
        x, rng = siblings(seed, 80, 6, 360), np.random.default_rng(seed + 1000)
        y = 2 * rng.standard_normal(80).repeat(6) + rng.standard_normal(480)
        fit = hd.debiased_lasso(x[:, :60], y, kinship=x[:, 60:], **options)
        textbook = hd.debiased_lasso(x[:, :60], y, kinship=x[:, 60:], vcov="HC1", **options)
        small.append([(own.pvalues.iloc[1:] < 0.05).mean() for own in (fit, textbook)])
    default, unguarded = np.mean(small, axis=0)
    assert default < 0.065 < unguarded
    assert "design effect" in str(fit.summary())


@pytest.mark.parametrize("method", [hd.univariate_test, hd.debiased_lasso])
def test_columns_that_are_in_the_kinship_keep_their_errors(either_size, method):
    x = siblings(5, 60, 8, 100)
    y = polygenic(x)
    default, modelled = (method(x, y, kinship=grm(x), vcov=v).bse for v in ("auto", "classical"))
    assert np.median(default / modelled) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("kind", ["counts", "weighted cases"])
def test_a_scan_keeps_its_level_where_the_working_variance_is_wrong(kind):
    small = []
    for seed in range(3):
        x, rng = siblings(seed, 70, 8, 1500), np.random.default_rng(seed)
        latent, options = polygenic(x[:, :700], seed + 7), {"family": "poisson"}
        y = rng.poisson(np.exp(1 + latent / 1.5))
        if kind != "counts":
            y, options = latent > 0.7, {"family": "binomial", "weights": rng.lognormal(0, 0.7, 560)}
        small.append(
            hd.univariate_test(x[:, 700:], y, kinship=x[:, :700], **options).pvalues < 0.05
        )
    assert 0.025 < np.mean(small) < 0.06


def test_a_scan_of_relatives_keeps_to_its_memory_with_the_same_table(tmp_path):
    x, rng = siblings(1, 200, 4, 500), np.random.default_rng(0)
    y = rng.standard_normal(200).repeat(4) + rng.standard_normal(800)
    exact = hd.univariate_test(opened(tmp_path / "a.bed", x).region("1"), y)
    region = opened(tmp_path / "b.bed", x, memory=5e6).region("1")
    tracemalloc.start()
    scan, peak = hd.univariate_test(region, y), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert scan.bse.to_numpy() == pytest.approx(exact.bse.to_numpy(), rel=0.02)
    assert np.abs((scan.params - exact.params) / exact.bse).max() < 0.05


def test_a_large_effect_is_not_taken_for_what_relatives_share(tmp_path):
    x = siblings(6, 20, 25, 630)
    x[:, 1:30] = np.where(np.random.default_rng(6).random((500, 29)) < 0.8, x[:, :1], x[:, 1:30])
    y, G = polygenic(x[:, 30:]) + x[:, 0], opened(tmp_path / "g.bed", x)
    scans = (hd.univariate_test(G.region("1"), y, kinship=G, vcov=v) for v in ("auto", "classical"))
    default, modelled = (scan.bse for scan in scans)
    assert np.median(default / modelled) == pytest.approx(1, abs=0.1)


def test_a_kinship_is_shrunk_only_while_its_likelihood_rises(tmp_path):
    """The typed variants explain much, so the cells between families must not all go."""
    x, rng = siblings(7, 150, 4, 230), np.random.default_rng(7)
    y = 1.5 * polygenic(x[:, 30:]) + rng.standard_normal(150).repeat(4)
    scan = hd.univariate_test(opened(tmp_path / "g.bed", x).region("1"), y)
    assert re.search("shrunk by [36]0%", " ".join(str(scan.summary()).split()))


def test_a_column_that_relatives_do_not_share_has_its_own_variance(monkeypatch):
    x, age = siblings(families=15, size=20, p=420), np.random.default_rng(4).standard_normal(300)
    data = {"y": polygenic(x[:, 100:]), "age": age, "G": x[:, :100]}
    exact = hd.univariate_test("y ~ age + G", data, kinship=x[:, 100:], vcov="classical").bse
    monkeypatch.setattr(matrices, "MOST_ROWS", 10)
    scan = hd.univariate_test("y ~ age + G", data, kinship=x[:, 100:], vcov="classical")
    assert scan.bse["age"] == pytest.approx(exact["age"], rel=0.01)
    assert scan.bse.to_numpy() == pytest.approx(exact.to_numpy(), rel=0.1)
