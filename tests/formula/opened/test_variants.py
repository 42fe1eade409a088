"""The chromosomes and positions of a PLINK file, in views and in designs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, labelled, write_bed

import hdreg as hd
from hdreg.families import Gaussian
from hdreg.formula import build_design

LOCI = [(c, 1000 * k) for c in ("2", "10", "X") for k in range(1, 11)]


@pytest.fixture
def genes(tmp_path):
    return hd.open_matrix(write_bed(tmp_path / "a.bed", labelled(draw(40, 30)), loci=LOCI))


def test_a_region_holds_both_of_its_ends(genes):
    assert genes.variants.loc["rs12"].tolist() == ["10", 3000, "A", "G"]
    for text in ("10:3000-5000", "chr10:2,001-5,999", " 10 : 3_000 - 5_000 "):
        view = genes[::-1].region(text)
        pd.testing.assert_frame_equal(view.variants, genes.variants.iloc[12:15])
        pd.testing.assert_frame_equal(view.to_frame(), genes.to_frame().iloc[::-1, 12:15])
    assert list(genes[:, ::-2].region("chrx").columns) == ["rs29", "rs27", "rs25", "rs23", "rs21"]
    assert list(genes.region("2:4000").columns) == ["rs3"]


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ("1:1-9999", "no variant on chromosome 1. Its chromosomes are '2', '10'.* 'X'"),
        ("2:25-34", "is empty.*from 1,000 to 10,000"),
        ("2:5000-1000", "ends before it starts"),
        ("2:1.5-3Mb", "in base pairs"),
        (None, "text such as"),
    ],
)
def test_an_empty_region_names_the_cause(genes, region, cause):
    with pytest.raises(hd.InputError, match=cause):
        genes.region(region)


def test_other_matrices_have_no_regions():
    matrix = hd.open_matrix(np.eye(3))
    assert matrix.variants is None
    with pytest.raises(hd.InputError, match="Only a PLINK file"):
        matrix.region("1")


def test_a_design_on_views_knows_its_variants_and_the_whole_file(genes):
    people = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), genes.index, ["y", "age"])
    data = {**people, "a": genes.region("X:1-2000"), "b": genes.region("2:10000")}
    design = pickle.loads(pickle.dumps(build_design("y ~ age + a + b", data, family=Gaussian())))
    variants = design.spec.variants
    assert list(variants.index) == ["age", "rs20", "rs21", "rs9"]
    assert variants.loc["age"].isna().all()
    assert variants.chromosome.tolist()[1:] == ["X", "X", "2"]
    assert variants.position.tolist()[1:] == [1000, 2000, 10000]
    assert list(design.problem.store.parts[0].reader.chromosomes) == [c for c, _ in LOCI]


def test_plots_of_sets_place_variants_by_their_loci(genes):
    y = genes.to_frame().rs14 * 3 + np.random.default_rng(0).normal(size=40)
    ax = hd.susie(genes.region("10"), y, kinship=None, seed=1).plot()
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.arange(1, 11) / 1000)
    assert ax.get_xlabel() == "Position on chromosome 10 (Mb)"
    ax = hd.susie(genes, y, kinship=None, seed=1).plot()
    assert (np.diff(ax.lines[0].get_xdata()) > 0).all()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "10", "X"]
