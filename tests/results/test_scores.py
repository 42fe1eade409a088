"""Genetic scores: alone, in other cohorts, and in files for plink2."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, labelled, write_bed, write_pgen

import hdreg as hd

FRAME, RNG = labelled(draw(200, 40, missing=0.05)), np.random.default_rng(0)
PEOPLE = pd.DataFrame({"age": RNG.normal(size=200)}, FRAME.index)
PEOPLE["y"] = (
    FRAME.fillna(FRAME.mean())[["rs0", "rs11", "rs20"]] @ [2, -2, 1.5]
    + PEOPLE.age
    + RNG.normal(size=200)
)
COHORT = labelled(draw(70, 40, seed=1, missing=0.1))
PAIRS = dict.fromkeys(FRAME, "A G") | {"rs20": "A T"}


def opened(path, frame, **pairs):
    if path.suffix == ".pgen":
        pytest.importorskip("pgenlib")
    write = write_pgen if path.suffix == ".pgen" else write_bed
    return hd.open_matrix(write(path, frame, [(PAIRS | pairs)[name] for name in frame]))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return {**PEOPLE, "G": opened(tmp_path_factory.mktemp("scores") / "a.bed", FRAME)}


@pytest.fixture(scope="module")
def model(data):
    return hd.glmnet("y ~ G", data, unpenalized="age", lambda_=0.08).at(0.08)


@pytest.fixture(scope="module", params=["model", "cv", "susie", "table"])
def result(request, data, model):
    options = {"unpenalized": "age", "seed": 1}
    return {
        "model": lambda: model,
        "cv": lambda: hd.cv_glmnet("y ~ G", data, nlambda=12, nfolds=3, **options),
        "susie": lambda: hd.susie("y ~ G", data, **options),
        "table": lambda: hd.hdlm("y ~ G", data, bootstrap=1, **options),
    }[request.param]()


def by_hand(result, frame):
    weights = result.coef().reindex(FRAME.columns, fill_value=0)
    return frame.reindex(columns=FRAME.columns).fillna(FRAME.mean()) @ weights


def test_terms_give_the_score_without_covariates(result, tmp_path):
    cohort = opened(tmp_path / "b.bed", COHORT)
    np.testing.assert_allclose(result.predict(cohort, terms="G"), by_hand(result, COHORT))
    np.testing.assert_allclose(result.predict(terms="G"), by_hand(result, FRAME))
    some = {**PEOPLE.iloc[9::-1], "G": cohort}
    pd.testing.assert_series_equal(
        result.predict(some, terms="G") + result.predict(some, terms="age"),
        result.predict(some) - result.coef()["Intercept"],
    )
    with pytest.raises(hd.InputError, match="pass terms='G'"):
        result.predict(cohort)


def test_absent_variants_take_their_means_and_report_their_share(result, tmp_path):
    result, lacking = pickle.loads(pickle.dumps(result)), COHORT.drop(columns=["rs0", "rs1"])
    cohort = opened(tmp_path / "b.bed", lacking)
    with pytest.raises(hd.InputError, match=r"lacks 'rs0'.*absent='mean'"):
        result.predict(cohort, terms="G")
    with pytest.warns(hd.DataWarning, match="took their means") as caught:
        found = result.predict(cohort, terms="G", absent="mean")
        whole = result.predict({**PEOPLE[:70], "G": cohort}, absent="mean")
    np.testing.assert_allclose(found, by_hand(result, lacking))
    rest = result.coef()["Intercept"] + result.coef()["age"] * PEOPLE.age[:70]
    np.testing.assert_allclose(whole, found + rest)
    share = by_hand(result, FRAME[["rs0", "rs1"]]).var() / by_hand(result, FRAME).var()
    assert [f"{share:.1%} of the score's" in str(w.message) for w in caught] == [True, True]


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
@pytest.mark.parametrize("suffix", [".bed", ".pgen"])
def test_plink_gives_the_same_scores(result, tmp_path, suffix):
    frame = COHORT if suffix == ".bed" else abs(COHORT - 0.125)
    cohort = opened(tmp_path / f"b{suffix}", frame.assign(rs0=2 - frame.rs0), rs0="G A")
    result.score_file(tmp_path / "w.tsv")
    command = f"plink2 --{suffix[1]}file b --score w.tsv header cols=+scoresums --read-freq w.tsv"
    subprocess.run([*command.split(), "--memory", "640"], cwd=tmp_path, check=True)
    theirs = pd.read_csv(tmp_path / "plink2.sscore", sep="\t")["SCORE1_SUM"]
    with pytest.warns(hd.DataWarning, match="other allele of 'rs0'"):
        np.testing.assert_allclose(result.predict(cohort, terms="G"), theirs, atol=1e-5)


def test_the_file_holds_weights_and_fitted_frequencies(model, tmp_path):
    model.score_file(tmp_path / "w.tsv")
    table = pd.read_csv(tmp_path / "w.tsv", sep="\t", index_col="#ID", converters={"WEIGHT": float})
    assert list(table.index) == list(model.selected[1:])
    np.testing.assert_allclose(table.WEIGHT, model.params[table.index], rtol=1e-14)
    np.testing.assert_allclose(table.ALT_FREQS, FRAME.mean()[table.index] / 2)
    assert table.loc["rs20", ["A1", "REF", "ALT"]].tolist() == ["A", "T", "A"]
    with pytest.raises(hd.InputError, match="Fit to a PLINK file"):
        hd.glmnet("y ~ age", PEOPLE).at(0.1).score_file(tmp_path / "none.tsv")


@pytest.mark.parametrize(
    ("name", "spacing", "ratio"), [("chrMT", 1, 2), (26, 1, 2), (26, 10**5, 1)]
)
def test_haploid_weights_are_for_one_copy(name, spacing, ratio, tmp_path):
    loci = [(name if j else "X", j * spacing) for j in range(40)]
    genes = hd.open_matrix(write_bed(tmp_path / "a.bed", FRAME, loci=loci))
    model = hd.glmnet(genes, PEOPLE.y, lambda_=0.3).at(0.3)
    model.score_file(tmp_path / "w.tsv")
    weights = pd.read_csv(tmp_path / "w.tsv", sep="\t", index_col="#ID").WEIGHT
    np.testing.assert_allclose((weights / model.params)[["rs0", "rs11"]], [1, ratio])


def test_a_score_on_y_warns_that_plink_differs(tmp_path):
    genes = hd.open_matrix(write_bed(tmp_path / "a.bed", FRAME, loci=[(24, j) for j in range(40)]))
    with pytest.warns(hd.DataWarning, match="gives females 0"):
        hd.glmnet(genes, PEOPLE.y, lambda_=0.3).at(0.3).score_file(tmp_path / "w.tsv")


def test_variants_without_an_id_are_named(tmp_path):
    genes = hd.open_matrix(write_bed(tmp_path / "a.bed", FRAME.rename(columns={"rs0": "."})))
    model = hd.glmnet(genes, PEOPLE.y, lambda_=0.3).at(0.3)
    with pytest.warns(hd.DataWarning, match="'1:1:A:G' had no ID"):
        model.score_file(tmp_path / "w.tsv")
    with pytest.raises(hd.InputError, match="no variant"):
        hd.glmnet(genes, PEOPLE.y, lambda_=9).at(9).score_file(tmp_path / "w.tsv")


def test_an_unambiguous_change_of_strand_is_undone_and_counted(model, tmp_path):
    frame = COHORT.assign(rs11=2 - COHORT.rs11)
    cohort = opened(tmp_path / "b.bed", frame, rs0="T C", rs11="c t")
    with pytest.warns(hd.DataWarning) as caught:
        np.testing.assert_allclose(model.predict(cohort, terms="G"), by_hand(model, COHORT))
    told = (
        r"other allele of 'rs11' \(1 of.*'rs11' \(2 of \d+ variants\) on the other strand.*'rs20'"
    )
    assert re.search(told, str(caught.pop().message))


@pytest.mark.filterwarnings("ignore:.*on the other strand, which was undone")
@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        (dict.fromkeys(FRAME.columns[:20], "T C"), "51% of its variants on the other.*'rs20'"),
        ({"rs20": "A C"}, "'rs20' had the alleles A/T at the fit, and has A/C"),
        ({"rs20": "T A,C"}, "has T/A,C"),
    ],
)
def test_a_variant_that_cannot_be_matched_is_absent(model, tmp_path, pairs, cause):
    cohort = opened(tmp_path / "b.bed", COHORT, **pairs)
    with pytest.raises(hd.InputError, match=f"{cause}.*absent='mean'"):
        model.predict(cohort, terms="G")
    with pytest.warns(hd.DataWarning, match="took their means from the fit: 'rs20'"):
        found = model.predict(cohort, terms="G", absent="mean")
    np.testing.assert_allclose(found, by_hand(model, COHORT.drop(columns="rs20")))


def test_points_classes_and_two_matrices(data, tmp_path):
    a, b, level = data["G"][:, :15], data["G"][:, 15:], pd.qcut(PEOPLE.y, 3, ["lo", "in mid", "hi"])
    both = {"level": level, "age": PEOPLE.age, "a": a, "b": b}
    path = hd.glmnet("level ~ age + a + b", both, family="multinomial", lambda_=[0.1, 0.03])
    found, model = path.predict(both, terms="b"), path.at(0.03)
    expected = FRAME.fillna(FRAME.mean())[b.columns] @ model.params.loc[b.columns]
    np.testing.assert_allclose(found[0.03], expected, atol=1e-12)
    np.testing.assert_allclose(model.predict(terms="b"), expected, atol=1e-12)
    model.score_file(tmp_path / "w.tsv")
    table = pd.read_csv(tmp_path / "w.tsv", sep="\t", index_col="#ID")
    np.testing.assert_allclose(table.WEIGHT_in_mid, model.params.loc[table.index, "in mid"])


def test_refusals(model, data, tmp_path):
    strangers = hd.open_matrix(write_bed(tmp_path / "b.bed", COHORT.add_prefix("x")))
    for call, cause in [
        (lambda: model.predict(strangers, terms="G", absent="mean"), "none of the .* columns"),
        (lambda: model.predict(data, absent="zero"), "absent must be"),
        (lambda: model.predict(data, terms="H"), "no term or column 'H'"),
        (lambda: model.predict(data, terms="G", offset=PEOPLE.age), "Leave type and offset"),
        (lambda: hd.glmnet("y ~ age", PEOPLE).predict(PEOPLE, absent="mean"), "has none"),
    ]:
        with pytest.raises(hd.InputError, match=cause):
            call()
