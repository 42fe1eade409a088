"""People whom a genotype file lacks, and those who are known by family and individual."""

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, labelled, write_bed

import hdreg as hd

FRAME = labelled(draw(60, 8))
PEOPLE = pd.DataFrame({"y": 2 * FRAME.rs3 + np.random.default_rng(0).normal(size=60)})
FAMILIES = np.repeat(np.arange(1, 21), 3)


def opened(folder, families=None, individuals=None):
    path = write_bed(folder / "a.bed", FRAME)
    if families is not None:
        pairs = zip(families, individuals, strict=True)
        path.with_suffix(".fam").write_text("".join(f"{f:03} {i} 0 0 0 -9\n" for f, i in pairs))
    return hd.open_matrix(path)


def fit(genes, people, **options):
    return hd.glmnet("y ~ genes", people, lambda_=0.1, tol=1e-10, **options).at(0.1)


def assert_fits(model, rows):
    np.testing.assert_allclose(model.params, fit(FRAME[rows], PEOPLE[rows]).params, atol=1e-8)


@pytest.mark.parametrize("in_column", [False, True])
def test_people_without_genotypes_are_dropped_and_counted(tmp_path, in_column):
    genes, people = opened(tmp_path)[4:], PEOPLE.rename_axis("IID").iloc[::-1]
    people = people.reset_index() if in_column else people
    model = fit(genes, people)
    assert_fits(model, slice(4, None))
    text = " ".join(str(model.summary()).split())
    assert model.nobs == 56 and "4 dropped" in text
    assert "Rows that genes lacks were dropped: 4 ('s3', 's2', 's1'" in text
    predicted = model.predict({**people, "genes": genes})
    assert predicted.iloc[56:].isna().all()
    np.testing.assert_allclose(predicted.iloc[:56], model.predict())
    with pytest.raises(hd.InputError, match="'genes' has no row for 's3'"):
        fit(genes, people, missing="raise")


def test_most_of_the_shorter_side_must_be_found(tmp_path):
    genes = opened(tmp_path)
    with pytest.warns(hd.DataWarning, match="40 of 60 rows were dropped.*IDs are spelled"):
        assert_fits(fit(genes[:20], PEOPLE), slice(20))
    half = PEOPLE.rename({name: name.upper() for name in PEOPLE.index[30:]})
    with pytest.raises(hd.InputError, match=r"it lacks 'S30'.*30 of the 60 rows"):
        fit(genes, half)


def test_dropping_hides_no_rival_reading(tmp_path):
    genes, others = opened(tmp_path)[2:], np.roll(PEOPLE.index, 1)
    for people in (
        PEOPLE.assign(IID=others),
        PEOPLE.rename_axis("IID").reset_index().assign(sample=others),
    ):
        with pytest.raises(hd.InputError, match="pairs the rows otherwise"):
            fit(genes, people)
    numbered = opened(tmp_path, FAMILIES, range(1, 61))
    with pytest.raises(hd.InputError, match="could be row numbers or IDs"):
        fit(numbered, PEOPLE.set_axis(np.arange(3, 63)))


@pytest.mark.parametrize("names", [["FID", "IID"], ["family", "person"], [0, 1], None])
@pytest.mark.parametrize("individuals", [FRAME.index, np.tile([1, 2, 3], 20)])
def test_an_index_of_family_and_individual(tmp_path, names, individuals):
    genes = opened(tmp_path, FAMILIES, individuals)[1:]
    people = PEOPLE.set_axis(pd.MultiIndex.from_arrays([FAMILIES, individuals], names=names))
    people = people.sample(frac=1, random_state=0)
    model = fit(genes, people)
    assert_fits(model, slice(1, None))
    predicted = model.predict({**people, "genes": genes})
    pd.testing.assert_series_equal(predicted.dropna(), model.predict())
    np.testing.assert_allclose(
        hd.glmnet(genes, people.y, lambda_=0.1).coef(0.1), model.params, 1e-4
    )


def test_a_namesake_in_another_family_gets_no_genotypes(tmp_path):
    genes = opened(tmp_path, FAMILIES, FRAME.index)
    people = PEOPLE.rename_axis("IID").reset_index().assign(FID=FAMILIES)
    people.loc[60] = {"IID": "s0", "FID": 99, "y": 3.0}
    assert_fits(fit(genes, people), slice(None))
