"""The default on PLINK files of too few loci to show relatives or ancestry."""

import contextlib
from functools import partial

import numpy as np
import pytest
from scipy import stats

import hdreg as hd
from hdreg.inference.kinship.few_loci import inflation_beside_effects
from tests.genotypes import labelled, write_bed
from tests.related import SIDE, control, opened, populations, siblings, text

METHODS = [hd.univariate_test, hd.debiased_lasso, hd.hierarchical_test, hd.susie]


def unit(x):
    x = x - x.mean(axis=0)
    return x / np.linalg.norm(x, axis=0)


def locus(rng, n=600, p=200):
    """Each allele repeats its neighbour's nine times in ten."""
    fresh = np.where(rng.random((n, 2, p)) < 0.1, np.arange(p), 0)
    alleles = rng.binomial(1, 0.3, (n, 2, p))
    return np.take_along_axis(alleles, np.maximum.accumulate(fresh, axis=2), 2).sum(axis=1) * 1.0


@pytest.mark.parametrize(
    ("p", "fst", "gap"), [(5, 0.008, 1), (40, 0.008, 1), (40, 0.1, 0.3), (40, 0.3, 1)]
)
def test_bonferroni_s_rule_keeps_its_level_under_ancestry(p, fst, gap):
    rng, limit, false = np.random.default_rng(p), stats.chi2.isf(0.05 / p, 1), []
    for _ in range(600):
        x, y = unit(populations(rng, p, fst)), unit(gap * SIDE + rng.standard_normal(300))
        largest = 299 * np.square(y @ x).max()
        false.append([largest / max(inflation_beside_effects(x, y, 299), 1), largest])
    controlled, plain = np.mean(np.greater(false, limit), axis=0)
    assert controlled < 0.065 < 0.25 < plain


def test_without_effects_the_inflation_of_orthogonal_variants_is_their_f_statistic():
    rng = np.random.default_rng(0)
    x, y = np.linalg.qr(rng.standard_normal((200, 20)))[0], rng.standard_normal(200)
    y += x @ np.resize([2, -2], 20)
    explained = np.square(y @ x).sum()
    expected = explained / 20 / ((y @ y - explained) / 180)
    assert inflation_beside_effects(x, y / np.linalg.norm(y), 200) == pytest.approx(expected)


def test_a_scan_of_a_small_panel_rarely_has_a_false_finding(tmp_path):
    rng, false = np.random.default_rng(1), {"auto": [], None: []}
    for run in range(40):
        G = opened(tmp_path / f"{run}.bed", populations(rng, 40, 0.003), region=13)
        y = SIDE + rng.standard_normal(300)
        for kinship, own in false.items():
            with contextlib.suppress(hd.InputError):
                own.append(hd.univariate_test(G, y, kinship=kinship).tidy().pvalue_adj.min() < 0.05)
    assert len(false["auto"]) > 36
    assert sum(false["auto"]) <= 4 < 15 <= sum(false[None])


def test_effects_that_hide_each_other_are_not_inflation(tmp_path):
    x = siblings(2, 1000, 1, 30)
    y = x[:, :6].sum(axis=1) + 2 * np.random.default_rng(2).standard_normal(1000)
    scan = hd.univariate_test(opened(tmp_path / "g.bed", x, region=10), y)
    assert control(scan) < 1.4
    assert np.flatnonzero(scan.tidy().pvalue_adj < 0.01).tolist() == list(range(6))


@pytest.mark.parametrize("noise", [1, 0.01])
def test_an_effect_that_makes_most_of_the_variance_stands_out(noise):
    rng, inflations = np.random.default_rng(9), []
    for seed in range(50):
        x = siblings(seed, 100, 1, 30)
        y = 4 * x[:, 7] + noise * rng.standard_normal(100)
        inflations.append(inflation_beside_effects(unit(x), unit(y), 99))
    assert np.median(inflations) < 1.4
    assert max(inflations) < 4


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_one_locus_keeps_its_credible_sets(tmp_path, family):
    rng = np.random.default_rng(3)
    x = locus(rng)
    y = 1.2 * (x[:, 50] - x[:, 150]) + rng.logistic(size=600)
    G = hd.open_matrix(write_bed(tmp_path / "g.bed", labelled(x)))
    fit = hd.susie(G, y if family == "gaussian" else y > 0, family=family, seed=0)
    assert "too few loci" in text(fit)
    assert control(fit) < 1.3
    assert all(any(name in own for own in fit.sets) for name in ("rs50", "rs150"))


@pytest.mark.parametrize("method", METHODS)
def test_tests_that_are_all_inflated_are_refused(tmp_path, method):
    rng = np.random.default_rng(4)
    G = opened(tmp_path / "g.bed", populations(rng, 40, 0.05), region=13)
    data = {"G": G, "side": SIDE, "y": SIDE + rng.standard_normal(300)}
    with pytest.raises(hd.InputError, match=r"g\.bed are inflated \d+\.\d-fold.*kinship=None"):
        method("y ~ G", data)
    assert control(method("y ~ G + side", data, unpenalized="side")) < 1.5


@pytest.mark.parametrize("method", [hd.hdlm, partial(hd.hdlm, bayes=True), hd.stability_selection])
def test_methods_without_kinship_refuse_one_locus_whose_tests_are_all_inflated(tmp_path, method):
    rng = np.random.default_rng(4)
    G = hd.open_matrix(write_bed(tmp_path / "g.bed", labelled(populations(rng, 40, 0.5))))
    with pytest.raises(hd.InputError, match=r"too few loci.*to_frame"):
        method(G, SIDE + rng.standard_normal(300))


@pytest.mark.parametrize(("fst", "is_few"), [(0.03, False), (0.3, True)])
def test_far_populations_need_more_variants(tmp_path, fst, is_few):
    rng = np.random.default_rng(10)
    G = opened(tmp_path / "g.bed", populations(rng, 150, fst))
    assert ("too few loci" in text(hd.univariate_test(G, rng.standard_normal(300)))) == is_few


def test_one_variant_s_effect_cannot_be_told_from_ancestry(tmp_path):
    x = siblings(5, 300, 1, 1)
    G, y = opened(tmp_path / "g.bed", x), x[:, 0] + np.random.default_rng(5).standard_normal(300)
    with pytest.raises(hd.InputError, match="too few loci to tell real effects"):
        hd.univariate_test(G, y)
    assert hd.univariate_test(G, y, kinship=None).pvalues.iloc[0] < 1e-10


def test_clusters_take_their_part_of_the_inflation(tmp_path):
    G, families = opened(tmp_path / "g.bed", siblings(6, 100, 8, 60)), np.arange(800) // 8
    rng = np.random.default_rng(6)
    y = rng.standard_normal(100)[families] + rng.standard_normal(800)
    assert control(hd.univariate_test(G, y, cluster=families)) < 1.4
    assert control(hd.univariate_test(G, y)) > 2


@pytest.mark.parametrize(("copies", "is_few"), [(1, False), (8, True)])
def test_linked_variants_count_once_and_strong_ancestry_does_not_link_them(
    tmp_path, copies, is_few
):
    rng = np.random.default_rng(7)
    x = populations(rng, 400 // copies, 0.03).repeat(copies, axis=1)
    scan = hd.univariate_test(opened(tmp_path / "g.bed", x, region=200), rng.standard_normal(300))
    assert ("too few loci" in text(scan)) == is_few


@pytest.mark.parametrize(("n", "p", "varying"), [(4, 3, 3), (50, 5, 0), (50, 300, 1), (9, 60, 60)])
def test_files_of_hardly_any_information_give_a_table(tmp_path, n, p, varying):
    x = siblings(8, n, 1, p) * (np.arange(p) < varying)
    y = np.random.default_rng(8).standard_normal(n)
    scan = hd.univariate_test(opened(tmp_path / "g.bed", x, region=1), y)
    assert "too few loci" in text(scan)
    assert np.isfinite(scan.bse).sum() == (x.std(axis=0) > 0).sum()
