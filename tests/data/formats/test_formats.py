"""Every source gives the cells and the fits of the same data in memory, or an InputError."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from genotypes import draw, filled, labelled, write_bed

import hdreg as hd
from hdreg.data.formats import reader
from hdreg.solvers.screening import budget

RECORDED = json.loads((Path(__file__).parents[2] / "reference" / "plink.json").read_text())


def npy(dtype, order):
    def write(folder, X):
        np.save(folder / "a.npy", X.astype(dtype, order=order))
        return folder / "a.npy"

    return write


def zarr(folder, X):
    array = pytest.importorskip("zarr").open_array(
        str(folder / "a"), mode="w", shape=X.shape, chunks=(40, 70), dtype="f4"
    )
    array[:] = X
    return folder / "a"


def parquet(folder, X):
    pytest.importorskip("pyarrow")
    labelled(X).astype("Int8").to_parquet(folder / "a.parquet", row_group_size=50)
    return folder / "a.parquet"


def parquet_folder(folder, X):
    pytest.importorskip("pyarrow")
    for number, rows in ((9, slice(30)), (10, slice(30, None))):
        labelled(X)[rows].to_parquet(folder / f"part.{number}.parquet")
    return folder


def hdf5(folder, X):
    file = pytest.importorskip("h5py").File(folder / "a.h5", "w")
    return file.create_dataset("X", data=X, chunks=(20, 30))


WITH_MISSING = {
    "bed": lambda folder, X: write_bed(folder / "a.bed", labelled(X)),
    "float32 by row": npy("f4", "C"),
    "float16": npy("f2", "F"),
    "big-endian": npy(">f8", "F"),
    "memmap": lambda folder, X: np.load(npy("f8", "C")(folder, X), mmap_mode="r"),
    "array": lambda folder, X: X,
    "zarr": zarr,
    "parquet": parquet,
    "parquet folder": parquet_folder,
    "hdf5": hdf5,
    "dask": lambda _, X: pytest.importorskip("dask.array").from_array(X, ((30, 61), (100, 50, 90))),
}
SOURCES = WITH_MISSING | {"int8": npy("i1", "F"), "uint8": npy("u1", "C"), "int64": npy("i8", "C")}


@pytest.mark.parametrize("source", SOURCES)
def test_a_source_gives_the_fit_in_memory(tmp_path, source, monkeypatch):
    monkeypatch.setattr(reader, "TILE_BYTES", 3000)
    monkeypatch.setattr("hdreg.data.formats.npy._WIDEST_TILE", 100)
    monkeypatch.setattr(budget, "_LEAST_STRONG", 20)
    X, rng = draw(91, 240, missing=0.02 * (source in WITH_MISSING)), np.random.default_rng(1)
    matrix = hd.open_matrix(SOURCES[source](tmp_path, X))
    np.testing.assert_array_equal(matrix.to_numpy(), X)
    rows, columns = rng.permutation(91)[:83], rng.permutation(240)[:200]
    X = filled(X[np.ix_(rows, columns)])
    y = X[:, 0] - X[:, 150] + rng.standard_normal(83)
    options = {"nlambda": 8, "lambda_min_ratio": 0.3, "tol": 1e-9}
    path = hd.glmnet(matrix[rows, columns], y, **options)
    coef = path._record.raw.beta.toarray()
    np.testing.assert_allclose(
        coef, hd.glmnet(X, y, **options)._record.raw.beta.toarray(), atol=1e-7
    )
    pull = (
        (X / X.std(axis=0)).T
        @ (y[:, None] - path._record.raw.intercept - X @ coef)
        / 83
        / path.lambdas
    )
    assert np.where(coef != 0, abs(pull - np.sign(coef)), abs(pull) - 1).max() < 1e-8
    stored = pickle.loads(pickle.dumps(path))
    if source in ("array", "hdf5", "dask"):
        with pytest.raises(hd.InputError, match="attach"):
            stored.coef(0.3)
        stored.attach(matrix)
    pd.testing.assert_series_equal(stored.coef(0.3), path.coef(0.3))


def test_columns_far_from_zero_keep_their_digits(monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_STRONG", 20)
    X = np.random.default_rng(0).standard_normal((60, 200))
    y, X = X[:, 100] + X[:, 3], X + 1e6
    found, expected = (hd.glmnet(x, y, lambda_=[0.5, 0.2]).coef() for x in (hd.open_matrix(X), X))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("record", RECORDED, ids=lambda record: len(record["samples"]))
def test_files_that_plink_wrote(tmp_path, record):
    for name in ("bed", "bim", "fam"):
        (tmp_path / f"a.{name}").write_bytes(bytes.fromhex(record[name]))
    genes = hd.open_matrix(tmp_path / "a.bed")
    np.testing.assert_array_equal(genes.to_numpy(), np.array(record["counts"], float))
    assert list(genes.columns + "_" + genes.alleles.counted) == record["counted"]
    assert list(genes.index) == record["samples"]


def test_variant_ids_are_made_unique(tmp_path):
    frame = labelled(draw(5, 4)).set_axis([".", "rs1", "rs1", "rs2"], axis=1)
    genes = hd.open_matrix(write_bed(tmp_path / "a.bed", frame, ["T C", "A G", "A C", "A G"]))
    assert list(genes.columns) == ["1:1:C:T", "rs1:1:2:A:G", "rs1:1:3:A:C", "rs2"]


@pytest.mark.parametrize(
    ("suffix", "change", "cause"),
    [
        (".bed", lambda b: b[:-1], r"a\.bed is truncated"),
        (".bed", lambda b: b"BED" + b[3:], "magic bytes"),
        (".bed", lambda b: b[:2] + b"\0" + b[3:], "sample-major"),
        (".bim", lambda b: b[b.index(b"\n") + 1 :], r"the 5 variants of a\.bim"),
        (".fam", lambda b: b * 2, r"the 18 samples of a\.fam"),
        (".fam", lambda b: b[:-6], r"Line 9 of .*a\.fam has 4 fields"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, suffix, change, cause):
    path = write_bed(tmp_path / "a.bed", labelled(draw(9, 6)))
    path.with_suffix(suffix).write_bytes(change(path.with_suffix(suffix).read_bytes()))
    with pytest.raises(hd.InputError, match=cause):
        hd.open_matrix(path)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning", "ignore::hdreg.ConvergenceWarning")
@pytest.mark.parametrize("suffix", [".bed", ".bim", ".fam", ".npy"])
def test_damaged_files_fit_or_give_input_errors(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_STRONG", 4)
    X, rng = draw(37, 11, missing=0.05), np.random.default_rng(0)
    source = SOURCES["float32 by row" if suffix == ".npy" else "bed"](tmp_path, X)
    target, y, refused = source.with_suffix(suffix), rng.standard_normal(37), 0
    sound = target.read_bytes()
    for _ in range(60):
        damaged = np.frombuffer(sound, np.uint8).copy()
        reach = rng.choice([4, min(128, len(sound)), len(sound)])
        damaged[rng.integers(reach, size=2)] = rng.integers(256, size=2)
        target.write_bytes(
            damaged[: rng.choice([len(sound), rng.integers(len(sound))], p=[0.7, 0.3])]
        )
        try:
            path = hd.glmnet(hd.open_matrix(source), y, nlambda=2, lambda_min_ratio=0.5)
            assert np.isfinite(path.coef()).all(axis=None)
        except hd.InputError:
            refused += 1
    assert 10 < refused < 60


@pytest.mark.skipif(sys.platform != "linux", reason="kills a process")
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_serial_fit_though_a_worker_is_killed(monkeypatch):
    distributed, arrays = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    import psutil

    from hdreg.data.formats import dask

    monkeypatch.setattr(budget, "_LEAST_STRONG", 50)
    rng = arrays.random.default_rng(0)
    X = rng.integers(0, 3, (300, 4000), dtype=np.int8, chunks=(300, 500))
    local = X.compute()
    y = local[:, 0] - local[:, 3000] + np.random.default_rng(0).standard_normal(300)
    options = {"nlambda": 10, "lambda_min_ratio": 0.15}
    serial, compute, calls = hd.glmnet(hd.open_matrix(local), y, **options), dask._compute, []
    place = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **place) as cluster,
        distributed.Client(cluster) as client,
    ):
        X = X.persist()
        distributed.wait(X)
        assert all(client.has_what().values())

        def compute_and_kill(array, tasks):
            def then_kill(*args):  # once the tasks are pinned to it
                yield from tasks(*args)
                calls.append(client.who_has(distributed.futures_of(X)))
                if len(calls) == 4:
                    psutil.Process(cluster.workers[0].pid).kill()

            return compute(array, then_kill)

        monkeypatch.setattr(dask, "_compute", compute_and_kill)
        found = hd.glmnet(hd.open_matrix(X), y, **options)
    assert len(calls) > 5
    assert calls[0] == calls[3]  # no chunk had moved
    np.testing.assert_allclose(found.coef(), serial.coef(), atol=1e-10)
