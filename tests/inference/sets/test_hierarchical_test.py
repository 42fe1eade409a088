"""`hierarchical_test` against classical tests, hand-worked levels, and hard columns."""

import gzip
import io
import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm

import hdreg as hd
from benchmarks.defaults.troubles import cut_into_spells
from benchmarks.trust import chain
from hdreg.families import check_family
from hdreg.formula import build_design
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.sets.hierarchy import inherit
from hdreg.inference.sets.search import Search
from hdreg.inference.sets.small_models import small_models
from hdreg.inference.sets.tree import ClusterTree

FAMILIES = ("gaussian", "binomial", "poisson", "cox")


def listed(fit):
    return sorted(list(members) for members in fit.sets)


def respond(family, eta, rng):
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
        return np.column_stack([np.minimum(time, end), time <= end])
    if family == "binomial":
        return 1.0 * (eta > rng.logistic(size=len(eta)))
    return rng.poisson(np.exp(eta)) if family == "poisson" else eta + rng.normal(size=len(eta))


def models_of(X, y, family, terms, **options):
    family = check_family(family, FAMILIES, method="test")
    problem = build_design(X, y, family=family, **options).problem
    columns, terms = ColumnView.of(problem, True), list(map(np.array, terms))
    return small_models(problem, family, columns, terms, Variance("robust"))


@pytest.mark.parametrize("seed", range(4))
def test_one_column_gets_the_larger_of_the_classical_and_the_robust_pvalue(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, 2))
    y = X.sum(axis=1) / 2 + rng.standard_normal(40) * np.abs(X[:, 0]) ** (seed % 2)
    fits = [sm.OLS(y, sm.add_constant(X)).fit(cov_type=c, use_t=True) for c in ("nonrobust", "HC2")]
    found = hd.hierarchical_test(X, y, unpenalized=["x2"]).pvalue
    assert found == pytest.approx(max(fit.pvalues[1] for fit in fits), rel=1e-6)


def test_swaps_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    X, y, weights = chain(30, 9, 0.7, rng), rng.standard_normal(30), rng.uniform(1, 3, 30)
    terms, model = [[0], [1, 2], [3], [4, 5, 6], [7]], (0, 1)
    models = models_of(X, y, "gaussian", terms, weights=weights, unpenalized=["x9"])

    def loss(chosen):
        columns = [8, *(j for term in chosen for j in terms[term])]
        return sm.WLS(y, sm.add_constant(X[:, columns]), weights).fit().ssr

    kept = [(0, 1), (1,), (0,)]
    dropped, added = models.moves(model)
    np.testing.assert_allclose(dropped, [loss(k) / loss(()) for k in kept])
    expected = [[loss((*k, term)) / loss(()) for term in (2, 3, 4)] for k in kept]
    np.testing.assert_allclose(added[:, 2:], expected, rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_likelihoods_and_score_tests_are_those_of_statsmodels(family):
    rng = np.random.default_rng(1)
    X = chain(120, 5, 0.6, rng) + 3
    y = respond(family, X[:, 0] - 3, rng)
    models = models_of(X, y, family, [[0], [1], [2, 3]], unpenalized=["x5"])

    def peer(columns):
        if family == "cox":
            return sm.PHReg(y[:, 0], X[:, columns], y[:, 1])
        law = {"binomial": sm.families.Binomial, "poisson": sm.families.Poisson}[family]()
        return sm.GLM(y, sm.add_constant(X[:, columns]), law)

    small, base = peer([4, 0]).fit(), peer([4]).fit()
    assert models.fit(()).loss - models.fit((0,)).loss == pytest.approx(2 * (small.llf - base.llf))
    dropped, added = models.moves((0,))
    for term, columns in ((1, [1]), (2, [2, 3])):
        larger, at = peer([4, 0, *columns]), np.r_[small.params, np.zeros(len(columns))]
        statistic = larger.score(at) @ np.linalg.solve(-larger.hessian(at), larger.score(at))
        assert dropped[0] - added[0, term] == pytest.approx(statistic, rel=1e-5)


def test_the_search_finds_the_best_subset_of_those_allowed():
    rng = np.random.default_rng(2)
    X = chain(60, 9, 0.9, rng)
    y = X[:, 2] - X[:, 3] + X[:, 7] + 0.3 * rng.standard_normal(60)
    search = Search(models_of(X, y, "gaussian", np.arange(9)[:, None]))
    for barred in (2, 3, 7):
        allowed = np.arange(9) != barred
        subsets = [s for k in range(9) for s in itertools.combinations(np.flatnonzero(allowed), k)]
        assert search.improve((), allowed) == min(subsets, key=search.criterion)


def test_a_branch_that_is_rejected_throughout_leaves_its_level_to_its_nearest_relatives():
    tree = ClusterTree.from_linkage(np.array([[0, 1, 1, 2], [2, 3, 1, 2], [4, 5, 2, 4.0]]))
    names = ["".join("abcd"[leaf] for leaf in tree.leaves(node)) for node in range(7)]
    pvalues = {"abcd": 0.001, "ab": 0.002, "a": 0.003, "b": 0.01, "cd": 0.03, "c": 0.02, "d": 0.06}
    found = {names[node]: p for node, p in inherit(tree, lambda k: pvalues[names[k]], 0.05)}
    expected = {"abcd": 0.001, "ab": 0.004, "a": 0.012, "b": 0.02, "cd": 0.03, "c": 0.04}
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_copies_share_a_set_on_dense_and_sparse_columns(family):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 14)) * (rng.random((300, 14)) < 0.6)
    X[:, 9], X[:, 11] = -2 * X[:, 0], 0.1
    X[:, 12] += X[:, 13]
    y = respond(family, X[:, 0] - X[:, 5] + X[:, 13], rng)
    dense, sparse = (
        hd.hierarchical_test(form(X), y, family=family, unpenalized=["x14"])
        for form in (np.array, sp.csc_array)
    )
    assert listed(dense) == listed(sparse) == [["x1", "x10"], ["x6"]]
    np.testing.assert_allclose(np.log(dense.pvalues_adj), np.log(sparse.pvalues_adj), rtol=1e-5)
    assert "'x12'" in str(dense)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_signal_gives_no_sets(family):
    rng = np.random.default_rng(4)
    fit = hd.hierarchical_test(
        chain(80, 60, 0.8, rng), respond(family, np.zeros(80), rng), family=family
    )
    assert fit.sets == []
    assert fit.pvalue > 0.05


def test_perfect_fits_and_units():
    rng = np.random.default_rng(5)
    X = chain(60, 30, 0.5, rng)
    assert listed(hd.hierarchical_test(X, X[:, 3] - X[:, 20])) == [["x21"], ["x4"]]
    assert listed(hd.hierarchical_test(X, X[:, 3] > 0, family="binomial")) == [["x4"]]
    y = X[:, 3] + rng.standard_normal(60)
    plain = hd.hierarchical_test(X, y).pvalue
    for unit in (1e-8, 1e8):
        assert hd.hierarchical_test(X + 1e6, y * unit).pvalue == pytest.approx(plain, rel=1e-5)


def test_factors_and_splines_stay_whole_and_matrices_do_not():
    rng = np.random.default_rng(6)
    M = rng.standard_normal((200, 4))
    frame = pd.DataFrame({"g": rng.choice(list("abcd"), 200), "x": rng.uniform(-2, 2, 200)})
    signal = 2 * (frame.g == "a") + frame.x**2 + M[:, 1] + 2 * M[:, 3] * (frame.g == "b")
    fit = hd.hierarchical_test(
        "y ~ g * M + bs(x, df=4)", frame.assign(y=signal + rng.normal(size=200))
    )
    levels = [f"g[T.{level}]" for level in "bcd"]
    spline = [label for label in fit.model_matrix({**frame, "M": M}) if label.startswith("bs")]
    assert listed(fit) == sorted([["M[1]"], spline, levels, [f"{g}:M[3]" for g in levels]])


def test_a_column_that_is_constant_within_strata_is_never_found():
    rng = np.random.default_rng(7)
    frame = pd.DataFrame(rng.standard_normal((200, 3)), columns=list("abc"))
    frame["pair"] = np.arange(200) // 2
    frame["site"] = frame.pair % 7
    frame[["time", "status"]] = respond("cox", 2 * frame.a + frame.site / 3, rng)
    for free in (None, "site"):
        formula = "Surv(time, status) ~ . + strata(pair)"
        assert listed(hd.hierarchical_test(formula, frame, family="cox", unpenalized=free)) == [
            ["a"]
        ]


def test_rows_that_are_repeated_within_clusters_are_no_new_evidence():
    rng = np.random.default_rng(10)
    X, y, rows = rng.standard_normal((40, 30)), rng.standard_normal(40), np.arange(400) // 10
    assert hd.hierarchical_test(X[rows], y[rows]).sets
    for cluster in (rows, [rows, np.arange(400) % 25]):
        assert not hd.hierarchical_test(X[rows], y[rows], cluster=cluster).sets
    fit = hd.hierarchical_test(X[rows], (y + 3 * X[:, 0])[rows], cluster=rows)
    assert listed(fit) == [["x1"]]
    assert "40 clusters" in str(fit)
    with pytest.warns(hd.DataWarning, match="only 8 clusters") as caught:
        hd.hierarchical_test(X, y, cluster=np.arange(40) // 5)
    assert len(caught) == 1


def test_too_many_effects_warn_and_too_many_levels_are_refused():
    rng = np.random.default_rng(9)
    X = rng.standard_normal((24, 30))
    with pytest.warns(hd.DataWarning, match="needs more than the 5 columns"):
        [members] = hd.hierarchical_test(X, X[:, :9] @ 4.0 ** -np.arange(9)).sets
    assert len(members) == 30
    frame = pd.DataFrame(X).add_prefix("v").assign(g=list("abcdefgh") * 3)
    with pytest.raises(hd.InputError, match="no test could allow for them"):
        hd.hierarchical_test("v0 ~ .", frame)
    assert not hd.hierarchical_test("v0 ~ .", frame, unpenalized="g").sets


def test_spells_of_follow_up_are_counted_as_their_subjects():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((60, 40))
    y = np.column_stack([rng.exponential(np.exp(-1.2 * X[:, 0])), rng.random(60) < 0.8])
    whole = hd.hierarchical_test(X, y, family="cox")
    *spells, subject = cut_into_spells(X, y, rng)
    cut = hd.hierarchical_test(*spells, family="cox", cluster=subject)
    assert listed(cut) == listed(whole) == [["x1"]]
    # The leverage of a subject's spells is nearly, but not exactly, that of the uncut row.
    assert np.log(cut.pvalue) == pytest.approx(np.log(whole.pvalue), rel=0.05)


def test_data_with_nothing_to_test_are_refused():
    x = np.arange(10.0)
    for X, y, options, words in (
        (np.ones((10, 2)), x, {}, "every column is constant"),
        (np.c_[x, x**2], 2 * x, {"unpenalized": ["x1"]}, "fit the response exactly"),
        (np.c_[x[:2]], x[:2], {}, "at least 3 rows"),
        (np.c_[x], x > 4, {"family": "multinomial"}, "does not fit the multinomial"),
    ):
        with pytest.raises(hd.InputError, match=words):
            hd.hierarchical_test(X, y, **options)


def test_on_riboflavin_a_small_set_holds_the_published_gene(paper_data):
    [found] = hd.hierarchical_test("y ~ .", paper_data("riboflavin")).sets
    assert "YXLD_at" in found
    assert len(found) < 20


def test_trimmed_sets_of_format_2_say_that_they_were_trimmed():
    with gzip.open(Path(__file__).parents[2] / "stored" / "format-2.pickle.gz") as file:
        stored = pickle.load(file)["hierarchy"][0]

    class AsTrimmed(pickle.Unpickler):
        def find_class(self, module, name):
            return restore if name == "_restore" else super().find_class(module, name)

    def restore(name, version, fields):
        return hd._restore(name, version, fields | {"trim": True} if "trim" in fields else fields)

    plain, trimmed = pickle.loads(stored), AsTrimmed(io.BytesIO(stored)).load()
    assert trimmed.tidy().equals(plain.tidy())
    assert "trimmed" in str(trimmed.summary())
    assert "trimmed" not in str(plain.summary())
