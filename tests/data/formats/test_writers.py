"""`open_matrix` gives what each format's usual reader gives, on files from real writers."""

import json
import os
import pickle
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from genotypes import draw, labelled, write_bed

import hdreg as hd

# From tools/record_plink_files.py.
PLINK = json.loads((Path(__file__).parents[2] / "reference" / "plink-variants.json").read_text())
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=list("abc"))


def assert_holds(matrix, frame):
    np.testing.assert_allclose(matrix.to_numpy(), frame.to_numpy(float, na_value=np.nan), 1e-15)
    assert list(matrix.columns) == list(frame.columns)
    assert list(matrix.index) == list(frame.index) and matrix.index.names == frame.index.names


@pytest.mark.parametrize("case", PLINK)
def test_odd_companions_are_read_as_plink_reads_them(tmp_path, case):
    record = PLINK[case]
    for name in ("bed", "bim", "fam"):
        (tmp_path / f"a.{name}").write_bytes(bytes.fromhex(record[name]))
    genes = hd.open_matrix(tmp_path / "a.bed")
    np.testing.assert_array_equal(genes.to_numpy(), np.array(record["counts"], float))
    assert list(genes.columns + "_" + genes.alleles.counted) == record["counted"]
    assert list(genes.index) == record["samples"]


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        (".fam", "#IID SEX A B C D\n" + "s 1 1 1 1 1\n" * 4, "header of a .psam"),
        (".bim", "#CHROM POS ID REF ALT\n1 5 rs1 A G\n1 6 rs2 A G\n", "'rs1' where the position"),
        (".bim", "1 rs1 0 5 A G\n1 rs2 6 A G\n", "Line 2 .* has 5 fields"),
        (".fam", "f,s,0,0,1,-9\n" * 4, "6 fields a line"),
    ],
)
def test_other_layouts_are_refused(tmp_path, suffix, text, cause):
    path = write_bed(tmp_path / "a.bed", labelled(draw(4, 2)))
    path.with_suffix(suffix).write_text(text)
    with pytest.raises(hd.InputError, match=cause):
        hd.open_matrix(path)


INDEXED = {
    "plain": FRAME,
    "reversed": FRAME.iloc[::-1],
    "shuffled": FRAME.sample(frac=1, random_state=0),
    "a run of IDs": FRAME.set_axis(pd.RangeIndex(1001, 1041)),
    "named": FRAME.rename_axis("IID"),
    "two levels": FRAME.set_axis(pd.MultiIndex.from_product([[*"uv"], range(20)], names=[*"gk"])),
    "periods": FRAME.set_axis(pd.period_range("2020-01", periods=40, freq="M")),
    "time zone": FRAME.set_axis(pd.date_range("2020", periods=40, tz="UTC")),
    "decimals": FRAME.assign(b=[None, *(Decimal(k) / 8 for k in range(39))]),
    "nullable": FRAME.assign(b=pd.array([None, *range(39)], "Int8"), c=FRAME.c > 0),
}


@pytest.mark.filterwarnings("ignore:Dtype inference:FutureWarning:pyarrow")  # pyarrow 15's
@pytest.mark.parametrize("case", INDEXED)
def test_parquet_from_pandas(tmp_path, case):
    pytest.importorskip("pyarrow")
    INDEXED[case].to_parquet(tmp_path / "a.parquet", row_group_size=15)
    expected = pd.read_parquet(tmp_path / "a.parquet")
    matrix = hd.open_matrix(tmp_path / "a.parquet")
    assert_holds(matrix, expected)
    data = pd.DataFrame({"y": 3 * expected.a}).sample(frac=1, random_state=1)
    path = hd.glmnet("y ~ matrix", data, lambda_=1e-7, tol=1e-10)
    assert path.coef(1e-7)["a"] == pytest.approx(3, abs=1e-5)


def test_parquet_from_polars_and_dask(tmp_path):
    pl, dd = pytest.importorskip("polars"), pytest.importorskip("dask.dataframe")
    named = FRAME.set_axis(pd.Index([f"s{k:02}" for k in range(40)], name="id"))
    pl.from_pandas(named.reset_index()).write_parquet(tmp_path / "a.parquet")
    assert_holds(hd.open_matrix(tmp_path / "a.parquet", index="id"), named)
    for frame in (FRAME, named):
        dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path / "d", overwrite=True)
        assert_holds(hd.open_matrix(tmp_path / "d"), dd.read_parquet(tmp_path / "d").compute())
    for use in (hd.open_matrix, lambda frame: hd.glmnet("a ~ b", frame), hd.sugm):
        with pytest.raises(hd.InputError, match="A Dask frame"):
            use(dd.from_pandas(FRAME, npartitions=1))


def test_a_folder_holds_what_pyarrow_finds(tmp_path):
    pytest.importorskip("pyarrow")
    for name in ("_temporary/x.parquet", ".ipynb_checkpoints/a.parquet", "a.parquet"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        FRAME[:20].to_parquet(tmp_path / name)
    FRAME[20:].reset_index(drop=True)[[*"cab"]].to_parquet(tmp_path / "b")
    (tmp_path / "._a.parquet").write_bytes(b"\0\5\26\7")
    matrix = hd.open_matrix(tmp_path)
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    assert_holds(matrix, pd.read_parquet(tmp_path))
    assert_holds(matrix, FRAME)


def test_hive_partitions_are_columns(tmp_path):
    pytest.importorskip("pyarrow")
    frame = FRAME.assign(year=np.resize([2020, 2021], 40), dose=np.resize([1, 2, 3], 40))
    frame.to_parquet(tmp_path / "a", partition_cols=["year", "dose"], index=True)
    assert_holds(hd.open_matrix(tmp_path / "a"), pd.read_parquet(tmp_path / "a"))
    frame.assign(year="x" + frame.year.astype(str)).to_parquet(
        tmp_path / "b", partition_cols="year"
    )
    with pytest.raises(hd.InputError, match="not numbers: 'year'"):
        hd.open_matrix(tmp_path / "b")
    with pytest.warns(hd.DataWarning, match="regrouped into partitions"):
        assert_holds(
            hd.open_matrix(tmp_path / "b", [*"ca"]), pd.read_parquet(tmp_path / "b")[[*"ca"]]
        )


def test_columns_select_and_never_rename(tmp_path):
    pytest.importorskip("pyarrow")
    frame = labelled(draw(8, 3)).rename_axis("IID")
    frame.to_parquet(tmp_path / "a.parquet")
    for path in (tmp_path / "a.parquet", write_bed(tmp_path / "a.bed", frame)):
        assert_holds(hd.open_matrix(path, ["rs2", "rs0", "rs1"]), frame[["rs2", "rs0", "rs1"]])
        with pytest.raises(hd.InputError, match=r"no column 'a'.*does not rename"):
            hd.open_matrix(path, list("abc"))


ENCODINGS = {
    "packed": {"dtype": "int16", "scale_factor": 0.01, "add_offset": 1, "_FillValue": -9999},
    "float code": {"dtype": "float32", "_FillValue": -9999.0},
    "missing_value": {"dtype": "int16", "missing_value": -99, "scale_factor": 0.5},
    "plain": {},
}


@pytest.mark.filterwarnings("ignore:.*(Consolidated|specification)")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_zarr_from_xarray(tmp_path, encoding, version):
    xr, _ = pytest.importorskip("xarray"), pytest.importorskip("zarr", "3")
    frame = FRAME.mask(FRAME > 1.5).set_axis(pd.Index([f"s{k}" for k in range(40)], name="sample"))
    xr.Dataset({"X": xr.DataArray(frame, dims=("sample", "probe"))}).to_zarr(
        tmp_path,
        mode="w",
        zarr_format=version,
        encoding={"X": ENCODINGS[encoding] | {"chunks": (9, 2)}},
    )
    usual = xr.open_zarr(tmp_path).X
    assert usual.isnull().sum() == frame.isna().sum().sum() > 0
    raw = xr.open_zarr(tmp_path, mask_and_scale=False, chunks=None).X
    for source in (tmp_path / "X", usual, raw):
        assert_holds(hd.open_matrix(source), usual.to_pandas())


def test_hdf5_attributes_and_a_fit_on_decoded_cells(tmp_path):
    h5py = pytest.importorskip("h5py")
    values = FRAME.round(2).mask(FRAME > 1.5)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        X = file.create_dataset("X", data=(100 * values).round().fillna(-9999).astype("i2"))
        X.attrs.update(scale_factor=[0.01], _FillValue=np.int16([-9999]))
        found = hd.glmnet(hd.open_matrix(X), FRAME.a, lambda_=0.1).coef(0.1)
    expected = hd.glmnet(values.to_numpy(), FRAME.a, lambda_=0.1, missing="mean").coef(0.1)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_codes_for_missing_calls(tmp_path):
    zarr, da = pytest.importorskip("zarr"), pytest.importorskip("dask.array")
    X = draw(60, 9, missing=0.05)
    coded = np.nan_to_num(X, nan=-1).astype("i1", order="F")
    np.save(tmp_path / "a.npy", coded)
    pd.DataFrame(coded).add_prefix("v").to_parquet(tmp_path / "a.parquet")
    array = zarr.open_array(str(tmp_path / "z"), mode="w", shape=X.shape, dtype="i1")
    array[:] = coded
    files = [tmp_path / name for name in ("a.npy", "a.parquet", "z")]
    for source in (*files, coded, da.from_array(coded, 7)):
        with pytest.warns(hd.DataWarning, match="missing_value=-1"):
            hd.open_matrix(source)
        matrix = hd.open_matrix(source, missing_value=-1)
        np.testing.assert_array_equal(matrix.to_numpy(), X)
        path = hd.glmnet(matrix, np.arange(60.0), nlambda=3)
        expected = hd.glmnet(X, np.arange(60.0), nlambda=3, missing="mean")
        np.testing.assert_allclose(path.coef(), expected.coef(), atol=1e-5)
    array.attrs["_ARRAY_DIMENSIONS"] = ["variants", "samples"]
    np.testing.assert_array_equal(hd.open_matrix(tmp_path / "z").to_numpy(), X)


class Backed:
    """A sparse matrix that can only be sliced, as AnnData's backed one."""

    def __init__(self, X):
        self.X, self.shape, self.dtype = sp.csr_matrix(X), X.shape, X.dtype

    def __getitem__(self, key):
        return self.X[key]


def narrowed(chunk):
    return chunk if np.isnan(chunk).any() else chunk.astype("i1")


class Narrowing(Backed):
    def __getitem__(self, key):
        return narrowed(self.X[key].toarray())


def test_chunks_of_other_types():
    da, X = pytest.importorskip("dask.array"), draw(300, 200)
    sparse = da.from_array(X, 70).map_blocks(sp.csr_matrix)
    for source in (sparse, Backed(X)):
        np.testing.assert_array_equal(hd.open_matrix(source).to_numpy(), X)
    X[290, 3] = np.nan  # in one chunk, away from the sampled cells

    lying = da.from_array(X, 70).map_blocks(narrowed, dtype="i1")
    masked = np.ma.masked_array(np.nan_to_num(X).astype("i1"), np.isnan(X))
    for source in (lying, masked):
        np.testing.assert_array_equal(hd.open_matrix(source).to_numpy(), X)
    hidden = Narrowing(X)
    hidden.dtype = np.dtype("i1")
    with pytest.raises(hd.InputError, match="declares int8"):
        hd.open_matrix(hidden).to_numpy()


def test_attach_tells_a_copy_from_a_rewritten_array(tmp_path):
    zarr, X = pytest.importorskip("zarr"), draw(300, 400)
    array = zarr.open_array(
        str(tmp_path / "a"), mode="w", shape=X.shape, chunks=(50, 50), dtype="f4"
    )
    array[:] = X
    path = hd.glmnet(hd.open_matrix(tmp_path / "a"), X[:, 0] + X[:, 9], lambda_=[0.3])
    (tmp_path / "a" / ".DS_Store").write_bytes(b"\0")
    expected = path.coef(0.2)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    stored = pickle.loads(pickle.dumps(path))
    stored.attach(hd.open_matrix(tmp_path / "b"))
    pd.testing.assert_series_equal(stored.coef(0.2), expected)
    array[100, 300] = 7
    with pytest.raises(hd.InputError, match="does not have the shape and the cells"):
        stored.attach(hd.open_matrix(tmp_path / "a"))
    other = X.copy()
    other[:140, 70:] = X[140:280, 70:]
    with pytest.raises(hd.InputError, match="does not have the shape and the cells"):
        hd.glmnet(hd.open_matrix(X), X[:, 0], lambda_=[0.3]).attach(hd.open_matrix(other))


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps a mapped file in place")
def test_a_memory_map_gives_its_own_data_after_its_file_is_replaced(tmp_path):
    np.save(tmp_path / "a.npy", FRAME.to_numpy())
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    np.save(tmp_path / "b.npy", -FRAME.to_numpy())
    os.replace(tmp_path / "b.npy", tmp_path / "a.npy")
    np.testing.assert_array_equal(hd.open_matrix(mapped).to_numpy(), FRAME)
