import copy
import pickle
import pickletools
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import hdreg as hd
from hdreg.base import stored as storage
from hdreg.base.plain import from_plain, to_plain

INDEXES = [
    pd.RangeIndex(2, 8, 2, name="r"),
    pd.Index([3, 1, 2]),
    pd.Index(["a", "基因", None], name="text"),
    pd.Index(["a", "b", "c"], dtype=object),
    pd.Index([1, "b", pd.Timestamp("2020-01-01")]),
    pd.Index([(1, 2), (3, 4), (5, 6)], tupleize_cols=False),
    pd.Index([1, None, 3], dtype="Int64"),
    pd.Index([True, None, False], dtype="boolean"),
    pd.Index(["a", None, "c"], dtype="string"),
    pd.Index([1.5, None, 2], dtype="float64[pyarrow]"),
    pd.date_range("2020-03-28", periods=3, tz="Europe/Paris"),
    pd.date_range("2020-03-28", periods=3, tz="UTC"),
    pd.date_range("2020-01-01", periods=3),
    pd.period_range("2020-01", periods=3, freq="M"),
    pd.to_timedelta([1, 2, 3], unit="D"),
    pd.interval_range(0, 3, closed="left"),
    pd.CategoricalIndex(pd.cut([1, 5, 9], [0, 4, 10])),
    pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, None]], names=["id", "visit"]),
]


def libraries(value):
    """The top-level packages that a pickle imports."""
    opcodes = pickletools.genops(pickle.dumps(value, protocol=3))
    return {arg.split()[0].split(".")[0] for op, arg, _ in opcodes if op.name == "GLOBAL"}


def round_trip(value):
    plain = to_plain(value)
    assert libraries(plain) <= {"numpy", "builtins", "datetime"}
    return from_plain(pickle.loads(pickle.dumps(plain)))


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_pandas_objects_come_back_from_plain_arrays(index):
    expected = index._with_freq(None) if isinstance(index, pd.DatetimeIndex) else index
    pd.testing.assert_index_equal(round_trip(index), expected, exact=True)
    frame = pd.DataFrame({"a": [1.0, 2, 3], "b": pd.Categorical(["x", "y", "x"])}, expected)
    pd.testing.assert_frame_equal(round_trip(frame), frame)
    if index.nlevels == 1:
        pd.testing.assert_series_equal(round_trip(index.to_series()), expected.to_series())


def test_containers_scalars_and_sparse_matrices():
    levels = (pd.Interval(0, 1.5), pd.Timestamp("2020-01-01", tz="UTC"), pd.Period("2020", "Y"))
    value = {"levels": levels, "by level": {levels[0]: [1, 2]}, "clash": {"__hdreg__": "csc"}}
    assert round_trip(value) == value
    assert round_trip([pd.NA])[0] is pd.NA
    for matrix in (sp.csc_array(np.eye(3, 2)), sp.csr_array(np.eye(3, 2)), sp.csc_array((4, 0))):
        back = round_trip(matrix)
        assert back.format == matrix.format
        np.testing.assert_array_equal(back.toarray(), matrix.toarray())


@storage.stored("TestRecord", eq=True)
class Record:
    size: Any
    added_later: int = 7


@dataclass(frozen=True)
class Unnamed(Record):
    own: int = 0


def test_old_files_are_migrated_step_by_step():
    @storage.stored("TestMigrated", eq=True)
    class Migrated:
        size: int
        added: int = 7

    storage.migration("TestMigrated", version=1)(lambda fields: {"width": fields["n"]})
    storage.migration("TestMigrated", version=2)(lambda fields: {"size": 2 * fields["width"]})
    assert hd._restore("TestMigrated", 1, {"n": 5}) == Migrated(10, 7)
    assert hd._restore("TestMigrated", 2, {"width": 4}) == Migrated(8, 7)


@pytest.mark.parametrize(
    "stored",
    [
        ("TestRecord", storage.FORMAT_VERSION + 1, {"size": 1}),
        ("TestRecord", 1, {"size": 1, "colour": 2}),
    ],
)
def test_files_from_a_later_version_are_refused(stored):
    with pytest.raises(pickle.UnpicklingError, match="later hdreg"):
        hd._restore(*stored)


def test_copies_keep_their_class_and_values():
    assert copy.deepcopy(Unnamed(1, 2, 3)) == Unnamed(1, 2, 3)
    assert sp.issparse(copy.copy(Record(sp.csc_array(np.eye(2)))).size)


def test_results_open_in_a_new_process_and_name_no_other_library(cohort, tmp_path):
    formula = "y ~ site + bs(x1, df=4) + np.log(exposure) + x2"
    cv = hd.glmnet(formula, cohort, nlambda=8).cv(3, seed=1)
    results = [cv, cv.path, cv.at().refit(0.5), cv.summary()]
    assert libraries(results) <= {"hdreg", "numpy", "builtins"}
    file = tmp_path / "results.pickle"
    file.write_bytes(pickle.dumps((results, cohort.head())))
    program = (
        "import pickle, sys; (cv, path, model, table), rows = pickle.load(open(sys.argv[1], 'rb'));"
        "print([cv.predict(rows).tolist(), path.predict(rows, 0.123).tolist(),"
        "model.refit().predict(rows).tolist()])"
    )
    root = Path(hd.__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", program, file], cwd=root, text=True)
    rows = cohort.head()
    expected = [cv.predict(rows), cv.path.predict(rows, 0.123), cv.at().refit().predict(rows)]
    assert printed.strip() == str([values.tolist() for values in expected])


def test_a_path_stores_one_copy_of_x_and_a_model_only_its_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1000))
    cv = hd.glmnet(X, X[:, 0] + rng.normal(size=200), lambda_=[0.5, 0.3]).cv(3, seed=0)
    assert X.nbytes < len(pickle.dumps([cv, cv.path])) < 1.1 * X.nbytes
    assert len(pickle.dumps(cv.at())) < 0.03 * X.nbytes


def test_results_cannot_be_changed_through_what_they_return(cohort):
    X, y = cohort[["x1", "x2"]].to_numpy(copy=True), cohort["y"].to_numpy(copy=True)
    grid = np.array([0.5, 0.1])
    cv = hd.glmnet(X, y, lambda_=grid).cv(3, seed=0)
    path, model = cv.path, cv.at()
    before = pickle.dumps([cv, model])
    X[:], y[:], grid[:] = 0, 0, 0
    names = ("lambdas", "intercept", "df", "kkt", "converged", "n_iter", "norm", "dev_ratio")
    for array in (*(getattr(path, name) for name in names), path.beta.data, cv.cvm, cv.cvsd):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    for labelled in (model.params, model.selection, model.resid, cv.oof, cv.foldid, cv.tidy()):
        labelled.iloc[0] = 9
        labelled.index.name = "changed"
    for result, name in ((path, "lambdas"), (model, "params"), (cv, "rule"), (path, "new")):
        with pytest.raises(AttributeError):
            setattr(result, name, 1)
    assert pickle.dumps([cv, model]) == before
    assert model.params.index.name is None
