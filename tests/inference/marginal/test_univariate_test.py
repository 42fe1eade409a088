"""The front end and its result: stores, terms, bad input, tables and plots."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from statsmodels.stats.multitest import multipletests

import hdreg as hd
from tests.genotypes import labelled, write_bed
from tests.related import opened, polygenic, siblings


def cohort(n=600, p=90):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, np.geomspace(0.4, 0.01, p), (n, p)) * 1.0
    X[:, 7], X[:, 8] = 0, 2
    return X, X[:, 0] - X[:, 50] * 2 + rng.exponential(size=n)


def same(scan, other):
    columns = ["estimate", "std_error", "pvalue"]
    np.testing.assert_allclose(scan.tidy()[columns], other.tidy()[columns], rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_every_store_gives_one_table(tmp_path, family):
    (X, y), rows = cohort(), np.arange(600) % 20 > 0
    y = y if family == "gaussian" else 1 * (y > 2.5)
    options = {"family": family, "subset": rows, "kinship": None, "unpenalized": [3]}
    np.save(tmp_path / "a.npy", X.astype(np.float32))
    files = [tmp_path / "a.npy", write_bed(tmp_path / "a.bed", labelled(X))]
    dense = hd.univariate_test(X, y, **options)
    for other in (sp.csr_array(X), X.astype(np.int8), *map(hd.open_matrix, files)):
        same(hd.univariate_test(other, y, n_jobs=2, **options), dense)


def test_columns_far_from_zero_lose_no_digits():
    X, y = cohort()
    same(*(hd.univariate_test(X + shift, y, vcov="classical") for shift in (0, 1e9)))


def test_a_file_is_tested_in_one_pass_within_its_memory(tmp_path):
    rng = np.random.default_rng(1)
    X = rng.integers(3, size=(2000, 8000), dtype=np.int8)
    np.save(tmp_path / "a.npy", np.asfortranarray(X))
    matrix, y = hd.open_matrix(tmp_path / "a.npy", memory="12MB"), X[:, 5] + rng.random(2000)
    hd.univariate_test(X[:, :9], y)
    tracemalloc.start()
    scan = hd.univariate_test(matrix, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6 < X.nbytes
    assert matrix.passes < 2.01  # the other looks for a copy of the response
    assert scan.pvalues.idxmin() == "x6"


def test_a_dask_arrays_chunks_stay_on_the_workers():
    arrays, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
    X, y = cohort()
    expected = hd.univariate_test(X, y)
    same(hd.univariate_test(hd.open_matrix(arrays.from_array(X, (250, 40))), y), expected)
    place = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=False, protocol="tcp", **place) as cluster,
        distributed.Client(cluster) as client,
    ):
        array = arrays.from_array(X, (600, 15)).persist()
        distributed.wait(array)
        matrix, fetched, gather = hd.open_matrix(array), [], client.gather
        homes = client.who_has(distributed.futures_of(array))

        async def counting(futures, **options):
            fetched.extend(results := await gather(futures, **options))
            return results

        client.gather = counting
        same(hd.univariate_test(matrix, y), expected)
        assert client.who_has(distributed.futures_of(array)) == homes
    assert 0 < sum(np.size(result) for result in fetched) <= 12 * 90


def test_monomorphic_variants_are_not_estimable_and_do_not_count():
    X, y = cohort()
    X[:, 9] = 1 - X[:, 3]
    scan, lost = hd.univariate_test(X, y, unpenalized=[3]), ["x8", "x9", "x10"]
    assert scan.params.index[scan.params.isna()].tolist() == lost
    assert (scan.pvalues_adj[lost] == 1).all()
    assert np.isinf(scan.conf_int().loc[lost]).all(axis=None)
    expected = multipletests(scan.pvalues.drop(lost), method="fdr_bh")[1]
    np.testing.assert_allclose(scan.pvalues_adj.drop(lost), expected)
    assert "Not estimable: 3 columns" in str(scan.summary())


@pytest.mark.parametrize("siglevel", [0.05, 0.001])
def test_intervals_agree_with_the_tests(siglevel):
    scan = hd.univariate_test(*cohort(p=900))
    lower, upper = scan.conf_int(siglevel).to_numpy().T
    rejected = (scan.pvalues < siglevel).to_numpy()
    assert ((lower >= 0) | (upper <= 0))[rejected].all()
    assert ((lower <= 0) & (upper >= 0))[~rejected].all()


def test_a_factor_and_a_spline_are_fitted_whole_and_a_matrix_is_not():
    X, y = cohort()
    data = {"y": y, "M": X[:, :3], "f": X[:, 4], "x": np.linspace(0, 1, 600)}
    scan = hd.univariate_test("y ~ M + C(f) + bs(x, df=4)", data, vcov="classical")
    tests = scan.anova()
    assert sorted(tests["df"]) == [1, 1, 1, 2, 4]
    for term in ("C(f)", "bs(x, df=4)"):
        alone = hd.lm(f"y ~ {term}", data, vcov="classical").anova()
        assert tests.pvalue[term] == pytest.approx(alone.pvalue[term])


def test_a_bed_of_siblings_gets_their_kinship_by_default(tmp_path):
    X = siblings(families=40, size=10, p=700)
    matrix = opened(tmp_path / "a.bed", X, region=200).region("1")
    data = {"y": polygenic(X[:, 200:]), "G": matrix}
    assert hd.univariate_test("y ~ G", data, kinship=None).inflation > 1.5
    scan = hd.univariate_test("y ~ G", data)
    assert 0.6 < scan.inflation < 1.35
    assert "less the chromosome that is tested" in str(scan.summary())


@pytest.mark.parametrize("clustered", [False, True])
def test_a_shared_home_keeps_the_level_under_a_kinship_of_few_variants(clustered):
    X, rng, home = siblings(5, 150, 4, 2300), np.random.default_rng(5), np.arange(600) // 4
    y = 1.5 * rng.standard_normal(150)[home] + rng.standard_normal(600)
    tested, options = X[:, 300:], {"kinship": X[:, :300]}
    assert (hd.univariate_test(tested, y, vcov="classical", **options).pvalues < 0.05).mean() > 0.08
    scan = hd.univariate_test(tested, y, cluster=home if clustered else None, **options)
    assert 0.03 < (scan.pvalues < 0.05).mean() < 0.063


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unpenalized": "a + b"}, "none is left to test"),
        ({"adjust": "maxT"}, "adjust"),
        ({"vcov": "hac"}, "vcov"),
        ({"vcov": "HC3", "cluster": "site"}, "only for independent rows"),
        ({"family": "multinomial"}, "univariate_test"),
        ({"subset": np.arange(40) < 3, "unpenalized": "a"}, "too few"),
        ({"kinship": "own"}, "kinship cannot be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    frame = pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=["y", "a", "b"])
    with pytest.raises(hd.InputError, match=message):
        hd.univariate_test("y ~ a + b", frame.assign(site=np.arange(40) // 2), **options)


def test_covariates_that_leave_nothing_to_test_are_refused():
    a, b = np.random.default_rng(0).standard_normal((2, 50))
    for family, y in (("gaussian", 3 * a + 1), ("binomial", 1 * (a > 0))):
        with pytest.raises(hd.InputError, match="nothing to test"):
            hd.univariate_test(
                "y ~ a + b", {"y": y, "a": a, "b": b}, family=family, unpenalized="a"
            )


@pytest.fixture
def genome(tmp_path):
    X, y = cohort()
    loci = [(1 + j // 30, 1000 * (j % 30)) for j in range(90)]
    matrix = hd.open_matrix(write_bed(tmp_path / "a.bed", labelled(X), loci=loci))
    data = {"y": y, "age": np.arange(600) % 7, "G": matrix}
    return hd.univariate_test("y ~ age + G", data, kinship=None)


def test_the_table_places_variants_and_outlives_its_file(genome, tmp_path):
    (tmp_path / "a.bed").unlink()
    scan = pickle.loads(pickle.dumps(genome))
    assert repr(scan) == repr(genome)
    assert scan.tidy().iloc[51][["chromosome", "position"]].tolist() == ["2", 20_000]
    for text in (repr(scan), scan._repr_html_(), str(scan.summary(top=3))):
        assert "unlike in a conditional table" in text
        assert "2:20000" in text
        assert "Tested, and not adjusted for" in text
        assert f"{scan.pvalues.min():.1e}" in text
    assert not {"predict", "resid", "cov_params", "test", "margins"} & set(dir(scan))


def test_plots_show_the_tests(genome):
    ax = genome.plot("manhattan")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "3"]
    assert "4 without a position" in ax.get_xlabel()
    points = [line for line in ax.lines if line.get_marker() == "o"]
    assert sum(len(line.get_xdata()) for line in points) == 85
    assert f"{genome.inflation:.3f}" in genome.plot("qq").get_title("left")
    assert genome.plot("volcano", standardized=True).get_xlabel() == "Estimate per SD"
    assert len(genome.plot().figure.axes) == 3
    with pytest.raises(hd.InputError, match="means nothing"):
        genome.plot("manhattan", top=3)


def test_a_large_plot_draws_only_the_points_that_show():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((12, 60_000))
    scan = hd.univariate_test(X, X[:, 77] + rng.normal(0, 0.05, 12), vcov="classical")
    heights = np.concatenate([line.get_ydata() for line in scan.plot("volcano").lines])
    assert len(heights) < 30_000
    assert heights.max() == pytest.approx(-np.log10(scan.pvalues.min()))
