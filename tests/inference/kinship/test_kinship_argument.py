"""kinship= as users give it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import hdreg as hd
from hdreg.models import kinship_argument
from tests.genotypes import labelled, write_bed
from tests.related import grm, opened, polygenic, siblings, text

X = siblings()
N, K, Y = len(X), grm(X[:, 30:]), polygenic(X[:, 30:])
FRAME = labelled(X).iloc[:, :30].assign(y=Y).rename_axis("IID")
LABELLED = pd.DataFrame(K, FRAME.index, FRAME.index)
METHODS = [hd.debiased_lasso, hd.hierarchical_test, hd.susie]


def table(data=FRAME, formula="y ~ .", **options):
    return hd.debiased_lasso(formula, data, **options).tidy()[["estimate", "std_error"]].to_numpy()


@pytest.fixture
def G(tmp_path):
    return opened(tmp_path / "g.bed", X)


def test_every_form_of_one_kinship_gives_one_table(G):
    expected, order = table(kinship=K), np.random.default_rng(0).permutation(N)
    assert not np.allclose(expected, table(kinship=None), atol=0.01)
    shuffled = LABELLED.iloc[order, ::-1]
    for kinship in (shuffled, sp.csr_array(K), labelled(X).iloc[order, 30:], G, G[order, 30:]):
        assert table(kinship=kinship) == pytest.approx(expected, abs=1e-5)
    by_column = FRAME.reset_index().iloc[order]
    assert table(by_column, "y ~ . - IID", kinship=shuffled) == pytest.approx(expected, abs=1e-5)
    from_file = {**FRAME[["y"]].iloc[order], "G": G.region("1")}
    assert table(from_file, "y ~ G") == pytest.approx(expected, abs=1e-5)


def test_dropped_rows_leave_the_kinship_and_need_not_be_in_it():
    holed = FRAME.assign(y=FRAME.y.mask(np.arange(N) < 4))
    expected = table(FRAME[4:], kinship=K[4:, 4:])
    for kinship in (K, K[4:, 4:], LABELLED, LABELLED.iloc[4:, 4:], pd.DataFrame(K).to_numpy()):
        assert table(holed, kinship=kinship) == pytest.approx(expected)
    assert table(kinship=K, subset=np.arange(N) >= 4) == pytest.approx(expected)
    assert table(kinship=K, weights=1.0 * (np.arange(N) >= 4)) == pytest.approx(expected)


def test_a_kinship_from_a_csv_with_numbers_for_ids(tmp_path):
    ids = pd.Index(np.arange(N)[::-1] + 100, name="IID")
    pd.DataFrame(K, ids, ids).sort_index().to_csv(tmp_path / "k.csv", float_format="%.6f")
    read = pd.read_csv(tmp_path / "k.csv", index_col=0)
    assert table(FRAME.set_axis(ids), kinship=read) == pytest.approx(table(kinship=K), abs=1e-4)


@pytest.mark.parametrize(
    ("kinship", "message"),
    [
        (np.tril(K), "not symmetric: for the rows 's"),
        (K - 0.2 * np.eye(N), "not positive semi-definite"),
        (1 - np.eye(N), "not positive semi-definite"),
        (LABELLED.drop(index="s7", columns="s7"), "lacks 's7'"),
        (LABELLED.drop(columns="s7"), "no columns for 's7'"),
        (LABELLED.reset_index(), "must hold numbers"),
        (K[1:, 1:], "149 rows, but the data have 150"),
        (np.where(np.eye(N, k=3), np.nan, K), "missing or infinite for the rows 's0' and 's3'"),
        (np.ones((N, N)), "one value"),
        (np.ones((N, 5)), "none of those varies"),
        (np.arange(N) // 5, "use cluster="),
        ("family", "cannot be 'family'"),
        (True, "must be a matrix"),
    ],
)
def test_a_bad_kinship_is_refused_with_its_cause(kinship, message):
    with pytest.raises(hd.InputError, match=message):
        hd.hierarchical_test("y ~ .", FRAME, kinship=kinship)


def test_an_unlabelled_kinship_is_refused_where_the_file_has_another_order(G):
    with pytest.raises(hd.InputError, match="could follow either"):
        table({**FRAME[["y"]][::-1], "G": G.region("1")}, "y ~ G", kinship=K)


@pytest.mark.parametrize("method", METHODS)
def test_the_default_protects_a_plink_file_and_says_so(G, method):
    fit = method(G.region("1"), Y)
    assert "Kinship: from 330 variants, less chromosome 1; share of the variance 0." in text(fit)
    assert text(pickle.loads(pickle.dumps(fit))) == text(fit)
    assert "Kinship" not in text(method(G.region("1"), Y, kinship=None))
    assert "Kinship" not in text(method(X[:, :30], Y))


def test_a_design_on_every_chromosome_keeps_them_in_the_kinship(G):
    assert "less those that are tested" in text(hd.hierarchical_test(G[:, ::11], Y))
    assert "those that are tested among them" in text(hd.hierarchical_test(G, Y))


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.univariate_test])
def test_a_dense_files_kinship_is_of_its_commonest_variants(tmp_path, monkeypatch, method):
    monkeypatch.setattr(kinship_argument, "ENOUGH_VARIANTS", 0)
    monkeypatch.setattr(kinship_argument, "VARIANTS_A_ROW", 5)
    x = siblings(1, 10, 6, 1000)
    y, frequencies = polygenic(x[:, 30:]), x.mean(axis=0) / 2
    stretches = np.split(np.arange(1000), range(3, 1000, 3))
    kept = [own[np.argmax(np.minimum(frequencies, 1 - frequencies)[own])] for own in stretches]
    G = opened(tmp_path / "g.bed", x)
    fit, given = (method(G[:, :20], y, kinship=k) for k in ("auto", G[:, kept]))
    assert "Kinship: from 334 of 1,000 variants, less" in text(fit)
    pd.testing.assert_frame_equal(fit.tidy(), given.tidy())
    assert "Kinship: from 1,000 variants" in text(method(G[:, :20], y, kinship=G))


def test_a_second_region_does_not_read_the_file_again(G):
    first = hd.hierarchical_test(G[:, :15], Y)
    before = G.passes
    hd.hierarchical_test(G[:, 15:30], Y)
    assert G.passes - before < 1.5 < before
    assert hd.hierarchical_test(G[:, :15], Y).pvalue == first.pvalue
    assert hd.hierarchical_test(G[5:, :15], Y[5:]).pvalue != first.pvalue


def test_unrelated_rows_cost_a_part_of_a_pass_and_get_the_plain_table(tmp_path):
    x = siblings(families=120, size=1, p=8000)
    G, y = opened(tmp_path / "g.bed", x), x[:, 0] + np.random.default_rng(1).standard_normal(120)
    fit = hd.debiased_lasso(G.region("1"), y)
    assert G.passes < 0.3
    assert "Kinship: none needed, by 2,048 spread variants" in text(fit)
    assert fit.pvalues.equals(hd.debiased_lasso(G.region("1"), y, kinship=None).pvalues)


def test_linkage_within_one_locus_is_not_taken_for_kinship(tmp_path):
    linked = np.where(np.random.default_rng(0).random((30, 30)) < 0.8, X[::5, :1], X[::5, :30])
    G = hd.open_matrix(write_bed(tmp_path / "g.bed", labelled(linked)))
    assert "too few loci" in text(hd.hierarchical_test(G, Y[::5]))
    unlinked = hd.open_matrix(write_bed(tmp_path / "u.bed", labelled(X)))
    assert table({"y": Y, "G": unlinked[:, :30]}, "y ~ G") == pytest.approx(table(kinship=K), 1e-3)


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.susie])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_predictions_are_on_the_users_scale(method, family):
    y = 100 + 10 * (Y + 2 * X[:, 3])
    y = y if family == "gaussian" else 1.0 * (y > np.median(y))
    x = X[:, :60]
    fit = method(x, y, family=family, kinship=np.kron(np.eye(30), np.ones((5, 5))))
    assert "variance 0.000" not in text(fit)
    assert np.allclose(fit.predict(x), fit.fittedvalues)
    assert np.allclose(fit.resid if family == "gaussian" else y - fit.predict(), y - fit.predict())
    assert np.mean(fit.fittedvalues) == pytest.approx(y.mean(), abs=0.03)
    assert np.corrcoef(fit.fittedvalues, x[:, 3])[0, 1] > 0.8


def test_sets_report_the_correlations_of_the_columns_as_given():
    x = X[:, :30].copy()
    x[:, 1] = x[:, 0] + 0.05 * np.random.default_rng(0).standard_normal(N)
    for method in (hd.hierarchical_test, hd.susie):
        record = method(x, Y + 2 * x[:, 0], kinship=K)._record
        assert list(record.members[0]) == [0, 1]
        assert record.correlations[0] == pytest.approx(np.corrcoef(x[:, :2].T)[0, 1])


def test_margins_of_a_penalised_pilot_are_refused():
    frame = labelled(X).iloc[:, :60].assign(y=Y)
    with pytest.raises(AttributeError, match="this fit has a kinship"):
        hd.debiased_lasso("y ~ .", frame, kinship=K).margins("rs0")
    fit = hd.debiased_lasso("y ~ .", FRAME, kinship=K)
    assert fit.margins("rs0").bse.iloc[0] == pytest.approx(fit.bse["rs0"])


def test_a_family_without_a_mixed_model_is_refused_where_it_matters(G):
    times = np.column_stack([np.exp(-X[:, 30:] @ np.resize([0.3, -0.3], 300) / 3), np.ones(N)])
    with pytest.raises(hd.InputError, match="needs a Gaussian, binomial or Poisson"):
        hd.hierarchical_test(X[:, :30], times, family="cox", kinship=K)
    with pytest.raises(hd.InputError, match=r"are related.*cluster="):
        hd.hierarchical_test(G.region("1"), times, family="cox")
    fit = hd.hierarchical_test(G.region("1"), times, family="cox", cluster=np.arange(N) // 5)
    assert "the rows are related, and the family has no mixed model" in text(fit)


def test_siblings_rarely_have_a_false_set(tmp_path):
    x = siblings(families=20, size=15, p=230)
    region, false = opened(tmp_path / "g.bed", x).region("1"), np.zeros(2)
    for seed in range(30):
        y = polygenic(x[:, 30:], seed)
        false += [hd.hierarchical_test(region, y, kinship=k).pvalue < 0.05 for k in ("auto", None)]
    assert false[0] <= 4 < 12 <= false[1]


def test_methods_without_kinship_refuse_close_relatives(tmp_path):
    x = siblings(families=8, size=25, p=530)
    region, y = opened(tmp_path / "g.bed", x).region("1"), x[:, 30:] @ np.resize([1, -1], 500)
    grades = pd.qcut(y, 3, labels=list("abc"))
    for call in (
        lambda: hd.hdlm(region, y),
        lambda: hd.hdlm(region, y, bayes=True),
        lambda: hd.hdglm(region, y > np.median(y), family="binomial"),
        lambda: hd.stability_selection(region, y),
        lambda: hd.stability_selection(region, grades, family="multinomial"),
        lambda: hd.debiased_lasso(region, grades, family="ordinal"),
    ):
        with pytest.raises(hd.InputError, match=r"are related, which inflates .* \d+\.\d-fold"):
            call()
    unrelated_trait = np.random.default_rng(0).standard_normal(200)
    assert hd.hdlm(region, unrelated_trait, bootstrap=2, seed=0).nobs == 200
    assert hd.hdlm(region, y, cluster=np.arange(200) // 5, bootstrap=2, seed=0).nobs == 200


def test_slight_structure_matters_only_if_the_response_follows_it(tmp_path):
    rng, group = np.random.default_rng(0), np.arange(1000) % 2 - 0.5
    x = rng.binomial(2, 0.4 + np.outer(group, 0.05 * rng.standard_normal(1030))) * 1.0
    data = {"G": opened(tmp_path / "g.bed", x).region("1"), "group": group}
    data |= {"noise": rng.standard_normal(1000), "y": group + rng.standard_normal(1000)}
    assert "none needed" in text(hd.hierarchical_test("noise ~ G", data))
    assert "by REML" in text(hd.hierarchical_test("y ~ G", data))
    assert "none needed" in text(hd.hierarchical_test("y ~ G + group", data, unpenalized="group"))


def test_an_opened_kinship_that_lacks_a_person_is_refused(G):
    with pytest.raises(hd.InputError, match="kinship lacks 's148', 's149'"):
        hd.susie(G.region("1"), Y, kinship=G[:148])


@pytest.mark.parametrize("unpenalized", [None, "x1"])
def test_a_column_that_separates_the_classes_has_an_error_like_firths(unpenalized):
    y = np.median(Y) < Y
    x = np.column_stack([y & (np.arange(N) % 4 == 0), X[:, 0]])
    options = {"family": "binomial", "unpenalized": unpenalized, "kinship": K}
    fit = hd.debiased_lasso(x, y, **options)
    carriers, others = x[:, 0].sum(), y[x[:, 0] == 0].mean()
    assert "generalised" in text(fit)
    assert fit.params["x1"] == pytest.approx(np.log((2 * carriers + 1) * (1 / others - 1)), abs=0.6)
    assert 1.3 < fit.bse["x1"] < 1.9
    if unpenalized is None:
        assert hd.hierarchical_test(x, y, **options).pvalue < 1e-3
