"""Rows are matched rightly or refused, whatever holds them and however they are labelled."""

# ruff: noqa: F841  (formulas name the variable G)

import io

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, write_bed

import hdreg as hd
from tests.formula.helpers import design, refused, stored_and_back

N = 40
IDS = {
    "text": np.array([f"s{k}" for k in range(N)]),
    "from 0": np.arange(N),
    "from 1": np.arange(1, N + 1),
    "from 1001": np.arange(1001, 1001 + N),
}


def study(ids, seed=0):
    """Genotypes by ID, and the phenotypes in the same order, as `read_csv` gives them."""
    rng = np.random.default_rng(seed)
    genes = pd.DataFrame(draw(N, 6, seed), pd.Index(ids, name="IID")).add_prefix("rs")
    y = genes.rs0.to_numpy() + 0.1 * rng.normal(size=N)
    return genes, pd.DataFrame({"IID": ids, "age": rng.normal(size=N), "y": y})


def held(kind, genes, folder):
    if kind == "bed":
        return hd.open_matrix(write_bed(folder / "a.bed", genes))
    if kind == "npy":
        np.save(folder / "a.npy", genes.to_numpy())
        return hd.open_matrix(folder / "a.npy", genes.columns, list(genes.index))
    if kind == "parquet":
        pytest.importorskip("pyarrow")
        genes.to_parquet(folder / "a.parquet")
        return hd.open_matrix(folder / "a.parquet")
    return genes


KINDS = ("bed", "npy", "parquet", "frame")


def text(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("ids", IDS)
def test_every_source_gives_one_fit_with_the_phenotypes_in_any_order(tmp_path, ids):
    genes, people = study(IDS[ids])
    options = {"lambda_": [0.1, 0.01], "tol": 1e-10}
    expected = hd.glmnet(
        "y ~ .", people[["y", "age"]].join(genes.reset_index(drop=True)), **options
    )
    for seed, kind in enumerate(KINDS):
        G = held(kind, genes, tmp_path)
        read = pd.read_csv(
            io.StringIO(people.sample(frac=1, random_state=seed).to_csv(index=False))
        )
        path = hd.glmnet("y ~ . + G", read, **options)
        pd.testing.assert_frame_equal(path.coef(), expected.coef(), atol=1e-8)
        assert "Rows of G were matched to the data by the column 'IID'." in text(path)
        new, model = people[::-1].reset_index(drop=True)[:30], stored_and_back(path).at(0.1)
        truth = expected.at(0.1).predict().to_numpy()[::-1][:30]
        for columns in (dict(new), new.to_dict("list")):
            np.testing.assert_allclose(model.predict({"G": G, **columns}), truth, atol=1e-7)
        np.testing.assert_allclose(*(model.score({**d, "G": G}) for d in (read, people)))


DISGUISES = {
    "column": lambda d: d,
    "column, numbered afresh": lambda d: d.reset_index(drop=True),
    "index": lambda d: d.set_index("IID"),
    "index and column": lambda d: d.set_index("IID", drop=False),
    "unnamed index": lambda d: d.set_index("IID").rename_axis(None),
    "renamed index": lambda d: d.set_index("IID").rename_axis("person"),
    "renamed column": lambda d: d.rename(columns={"IID": "person"}),
    "renamed column, numbered afresh": lambda d: d.rename(columns={"IID": "person"}).reset_index(
        drop=True
    ),
    "text column": lambda d: d.astype({"IID": str}),
    "float column": lambda d: d if d.IID.dtype.kind != "i" else d.astype({"IID": float}),
    "other index": lambda d: d.set_axis(pd.RangeIndex(1, len(d) + 1, name="line")),
    "dict": lambda d: d.to_dict("list"),
}
ALWAYS_MATCHED = ("column", "column, numbered afresh", "index", "index and column", "dict")


@pytest.mark.parametrize("kind", KINDS)
def test_shuffling_filtering_or_relabelling_gives_the_same_rows_or_a_refusal(tmp_path, kind):
    rng, refusals = np.random.default_rng(KINDS.index(kind)), 0
    for seed in range(12):
        genes, people = study(IDS[rng.choice(list(IDS))], seed)
        truth = dict(zip(people.y, genes.to_numpy(), strict=True))
        G = held(kind, genes.iloc[rng.permutation(N)] if rng.random() < 0.5 else genes, tmp_path)
        if rng.random() < 0.6:
            people = people.iloc[rng.permutation(N)]
        if rng.random() < 0.5:
            people = people.reset_index(drop=True)
        people = people.iloc[[slice(None), slice(1, None), slice(None, -9)][rng.integers(3)]]
        for disguise, change in DISGUISES.items():
            try:
                made = design("y ~ G", change(people))
            except hd.InputError as error:
                assert "line up" in str(error) and disguise not in ALWAYS_MATCHED, disguise
                refusals += 1
                continue
            expected = [truth[y] for y in made.problem.y]
            np.testing.assert_array_equal(made.problem.store.load(), expected, err_msg=disguise)
    assert refusals > 10


@pytest.mark.parametrize("kind", KINDS)
def test_leftover_row_numbers_are_not_ids(tmp_path, kind):
    genes, people = study(IDS["from 1"])
    G, later = held(kind, genes, tmp_path), people[people.IID > 1]
    assert hd.glmnet("y ~ G", later, lambda_=0).coef(0)["rs0"] == pytest.approx(1, abs=0.1)
    with refused("row numbers or IDs"):
        hd.glmnet("y ~ G", later.drop(columns="IID"))
    with refused("do not line up"):
        hd.glmnet(G, later.y)


@pytest.mark.parametrize("kind", ["parquet", "frame"])
def test_a_matrix_with_unnamed_ids_is_not_matched_to_row_numbers(tmp_path, kind):
    for ids, cut in (("from 1", slice(1, None)), ("from 0", slice(None))):
        genes, people = study(IDS[ids])
        G = held(kind, genes.rename_axis(None), tmp_path)
        data = people[cut] if cut.start else people[::-1].reset_index(drop=True)
        with refused("row numbers or the data's IID"):
            design("y ~ G", data)


@pytest.mark.parametrize("kind", KINDS)
def test_a_polars_frame_is_matched_by_its_column(tmp_path, kind):
    genes, people = study(IDS["text"])
    G, data = held(kind, genes, tmp_path), pytest.importorskip("polars").from_pandas(people[::-1])
    np.testing.assert_array_equal(design("y ~ G", data).problem.store.load(), genes[::-1])
    with refused("the column 'who'"):
        design("y ~ G", data.rename({"IID": "who"}))


def test_another_column_of_the_labels_is_named(tmp_path):
    genes, people = study(IDS["text"])
    G, renamed = held("bed", genes, tmp_path), people.rename(columns={"IID": "sample"})
    assert "matched to the data by position." in text(hd.glmnet("y ~ G", renamed, nlambda=2))
    strangers = renamed[::-1].reset_index(drop=True).replace({"s1": "new", "s2": "newer"})
    for data in (strangers, people.assign(sample=people.IID.to_numpy()[::-1])):
        with refused("the column 'sample' holds its labels", "set_index('sample')"):
            hd.glmnet("y ~ G", data)
    dyads = people.assign(partner=people.IID.to_numpy()[::-1]).set_index("IID")
    assert "matched to the data by index." in text(hd.glmnet("y ~ G", dyads, nlambda=2))


def test_ages_among_numbered_ids_are_no_labels(tmp_path):
    genes, people = study(IDS["from 1"])
    G = held("bed", genes, tmp_path)
    data = people.drop(columns="IID").assign(age=np.random.default_rng(0).integers(1, N, N))
    assert "by position" in text(hd.glmnet("y ~ age + G", data, nlambda=2))


def test_families_and_padded_ids(tmp_path):
    genes, people = study(IDS["from 1"])
    path = write_bed(tmp_path / "a.bed", genes.set_axis([f"{k:03}" for k in genes.index]))
    G, back = hd.open_matrix(path), people[::-1].reset_index(drop=True)
    np.testing.assert_array_equal(design("y ~ G", back).problem.store.load(), genes[::-1])
    back = back.assign(FID=back.IID // 4, IID=back.IID % 4)
    lines = (f"{f} {i} 0 0 0 -9\n" for f, i in zip(back.FID[::-1], back.IID[::-1], strict=True))
    path.with_suffix(".fam").write_text("".join(lines))
    G = hd.open_matrix(path)
    for data in (back, back.set_index(["FID", "IID"]), back.rename(columns={"FID": "#FID"})):
        np.testing.assert_array_equal(
            design("y ~ . - age + G", data).problem.store.load(), genes[::-1]
        )
    with refused("Keep the column FID"):
        design("y ~ G", back.drop(columns="FID"))


def test_a_column_of_ids_on_both_sides_must_agree(tmp_path):
    genes, people = study(IDS["from 1"])
    back = people[::-1].reset_index(drop=True)
    for kind in ("frame", "parquet"):
        G = held(kind, genes.reset_index(), tmp_path)
        with refused("both have a column 'IID'"):
            design("y ~ G", {**back, "G": G})


def test_a_series_with_ids_follows_the_same_rule():
    _, people = study(IDS["from 0"])
    people["w"], people["g"] = np.arange(1.0, N + 1), np.arange(N) // 4
    by_id, back = people.set_index("IID"), people[::-1].reset_index(drop=True)
    made = design("y ~ .", back[["IID", "age", "y"]], weights=by_id.w, cluster=by_id.g)
    assert list(made.spec.columns) == ["age"]
    np.testing.assert_array_equal(made.problem.weights, back.w)
    np.testing.assert_array_equal(made.align("foldid", by_id.g), back.g)
    np.testing.assert_array_equal(design(back[["IID", "age"]], by_id.y).problem.y, back.y)
    with refused("row numbers or IDs"):
        design("y ~ age", by_id[::-1], weights=back.w)


def test_scoring_an_opened_matrix_follows_the_fit(tmp_path):
    genes, people = study(IDS["from 1"])
    G, y = held("bed", genes, tmp_path), people.set_index("IID").y
    model = hd.glmnet(G, y[::-1], lambda_=[0.01]).at(0.01)
    expected = model.score((G, y.to_numpy()))
    for same in (y[::-1], people.y):
        np.testing.assert_allclose(model.score((G, same)), expected)
    for matrix in (G, hd.open_matrix(genes.to_numpy())):
        with refused("do not line up"):
            model.score((matrix, people.y[::-1]))
