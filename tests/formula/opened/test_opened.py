"""Opened matrices in formulas, in predictions and in stored results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, filled, labelled, write_bed

import hdreg as hd

LAMBDAS = [0.5, 0.3, 0.2]


@pytest.fixture
def study(tmp_path):
    frame, rng = labelled(draw(150, 1500, missing=0.02)), np.random.default_rng(1)
    people = pd.DataFrame(
        {"age": rng.normal(size=150), "sex": rng.choice(["f", "m"], 150)}, frame.index
    )
    people["y"] = (
        filled(frame.to_numpy())[:, [0, 900]] @ [2, -2] + people.age + rng.normal(size=150)
    )
    return hd.open_matrix(write_bed(tmp_path / "a.bed", frame)), frame, people


def fit(genes, people):
    return hd.glmnet("y ~ genes", people, unpenalized="age + sex", lambda_=LAMBDAS, tol=1e-9)


def test_rows_are_matched_by_id_and_fills_come_from_the_fitted_rows(study):
    genes, frame, people = study
    people = people.sample(120, random_state=0)
    people.iloc[3, 0] = np.nan
    used = frame.loc[people.dropna().index]
    found, expected = fit(genes, people), fit(frame.fillna(used.mean()), people)
    pd.testing.assert_frame_equal(found.coef(), expected.coef(), atol=1e-7)
    assert f"took their column's mean: {used.isna().sum().sum():,} in" in " ".join(
        str(found).split()
    )
    new = study[2].iloc[::-1]
    pd.testing.assert_frame_equal(
        found.predict({**new, "genes": genes}),
        expected.predict({**new, "genes": frame.fillna(used.mean())}),
        atol=1e-6,
    )


def test_other_ways_to_name_matrices(study):
    genes, _, people = study
    expected = fit(genes, people).predict().to_numpy()
    first, second = genes[:, :700], genes[::-1, :699:-1]
    options = {"unpenalized": ["age", "sex"], "lambda_": LAMBDAS, "tol": 1e-9}
    for formula, data in [
        ("y ~ first + second", people),
        ("y ~ .", {**people, "a": first, "b": second}),
        ("y ~ genes + first - first", people.reset_index(drop=True)),
    ]:
        np.testing.assert_allclose(
            hd.glmnet(formula, data, **options).predict(), expected, atol=1e-6
        )
    path = hd.glmnet("y ~ genes", people, unpenalized="age + rs7", lambda_=[50])
    assert list(path.coef(50).loc[lambda b: b != 0].index) == ["Intercept", "age", "rs7"]


def test_ids_that_were_read_as_numbers(study, tmp_path):
    genes, frame, people = study
    ids = np.arange(1, 151)
    numbered = hd.open_matrix(write_bed(tmp_path / "b.bed", frame.set_axis(ids)))
    found = fit(numbered, people.set_axis(ids).iloc[::-1])
    pd.testing.assert_frame_equal(found.coef(), fit(genes, people).coef(), atol=1e-7)


def test_refusals(study):
    genes, frame, people = study
    for data, cause in [
        (people.rename(str.upper), "it lacks 'S0'.*'s0'"),
        (people.reset_index(drop=True).iloc[:100], "100 rows without labels, and it has 150"),
    ]:
        with pytest.raises(hd.InputError, match=cause):
            fit(genes, data)
    with pytest.raises(hd.InputError, match="the data have labels, and it has none"):
        fit(hd.open_matrix(frame.to_numpy()), people)
    for formula in ("y ~ genes:age", "y ~ log(genes)", "y ~ (genes + age)^2", "genes ~ age"):
        with pytest.raises(hd.InputError, match="a term of its own"):
            hd.glmnet(formula, people)
    with pytest.raises(hd.InputError, match="has missing cells"):
        hd.glmnet(genes, people.y, missing="raise")
    with pytest.raises(hd.InputError, match="Pass a dict"):
        fit(genes, people).predict(people)
    for key in (np.s_[:, ["nothing"]], np.s_[:, [1, 1]], np.s_[999], np.s_[:0], np.s_[0, 0, 0]):
        with pytest.raises(hd.InputError):
            genes[key]


def test_prediction_matches_variants_and_alleles(study, tmp_path):
    genes, frame, people = study
    model = hd.glmnet(genes, people.y, lambda_=LAMBDAS).at(0.3)
    expected = model.predict(genes)
    np.testing.assert_allclose(expected, model.predict())
    np.testing.assert_allclose(model.predict(frame.iloc[:, ::-1]), expected)

    def other(frame, pair):
        alleles = [pair if name == "rs0" else "A G" for name in frame]
        return hd.open_matrix(write_bed(tmp_path / "b.bed", frame, alleles))

    turned = frame.assign(rs0=2 - frame.rs0).iloc[:, ::-1]
    for pair in ("G A", "0 A"):
        with pytest.warns(hd.DataWarning, match="other allele of 'rs0'"):
            pd.testing.assert_series_equal(model.predict(other(turned, pair)), expected)
    with pytest.raises(hd.InputError, match="'rs0' had the alleles A/G at the fit, and has A/C"):
        model.predict(other(frame, "A C"))
    with pytest.raises(hd.InputError, match="lacks 'rs900'"):
        model.predict(other(frame.drop(columns="rs900"), "A G"))


def test_a_result_outlives_its_file(study, tmp_path):
    genes, frame, people = study
    cv = fit(genes, people).cv(3, seed=1)
    text, off_grid, stored = str(cv.path), cv.path.coef(0.25), pickle.dumps(cv)
    assert len(stored) < frame.size * 8 / 15
    assert (tmp_path / "a.bed").read_bytes()[5000:5100] not in stored
    (tmp_path / "a.bed").unlink()
    cv = pickle.loads(stored)
    assert str(cv.path) == text
    assert "rs900" in str(cv.at(0.2))
    cv.path.plot()
    assert cv.predict({**people, "genes": frame}).notna().all()
    with pytest.raises(hd.InputError, match=r"a\.bed, which is missing.*attach"):
        cv.path.coef(0.25)
    write_bed(tmp_path / "a.bed", frame.iloc[::-1])
    with pytest.raises(hd.InputError, match="has changed"):
        cv.path.coef(0.25)
    with pytest.raises(hd.InputError, match="does not have the shape and the cells"):
        cv.path.attach(hd.open_matrix(tmp_path / "a.bed"))
    cv.path.attach(hd.open_matrix(write_bed(tmp_path / "moved.bed", frame)))
    pd.testing.assert_series_equal(cv.path.coef(0.25), off_grid)


def test_a_table_predicts_for_an_opened_matrix(study):
    genes, _, people = study
    table = hd.hdlm("y ~ age + genes", people, bootstrap=1, seed=1)
    np.testing.assert_allclose(table.predict({**people, "genes": genes}), table.predict())
