"""Formulas against R's model.matrix, as recorded by tools/record_model_matrices.R."""

import gzip
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formula.helpers import dense, design, stored_and_back

FILE = Path(__file__).parents[1] / "reference" / "model_matrices.json.gz"
RECORD = json.loads(
    gzip.decompress(Path(os.environ.get("HDREG_MODEL_MATRICES", FILE)).read_bytes())
)
DATA = pd.DataFrame(RECORD["data"])


def rank(*blocks):
    X = np.hstack(blocks)
    sizes = np.linalg.norm(X, axis=0)
    return np.linalg.matrix_rank(X[:, sizes > 0] / sizes[sizes > 0], tol=1e-8)


def same_columns(ours, theirs):
    """Whether they are equal but for their order, and for columns that are all 0."""
    ours, theirs = (list(X.T[X.any(axis=0)]) for X in (ours, theirs))
    for column in theirs:
        equal = [np.allclose(column, other, 1e-9, 1e-10) for other in ours]
        if not any(equal):
            return False
        ours.pop(equal.index(True))
    return not ours


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("case", RECORD["cases"], ids=range(len(RECORD["cases"])))
def test_rows_and_columns_are_those_of_r(case):
    made = design(case["formula"], DATA)
    assert list(made.index) == case["rows"], case["formula"]
    X, theirs = dense(made.problem.X), np.array(case["columns"], dtype=float).T
    assert made.problem.intercept == ("(Intercept)" in case["names"])
    ours = np.c_[np.ones(len(X)), X] if made.problem.intercept else X
    if not same_columns(ours, theirs):
        assert rank(theirs) < theirs.shape[1], case["formula"]  # hdreg leaves the redundant out
        assert rank(ours) == rank(theirs) == rank(ours, theirs), case["formula"]
    if case["offset"] is not None:
        np.testing.assert_allclose(made.problem.offset, case["offset"], 1e-9, 1e-12)
    if "cum" not in case["formula"]:
        some = made.index[::-4]
        new = stored_and_back(made.spec).transform(DATA.loc[some])
        assert new.complete.all(), case["formula"]
        np.testing.assert_allclose(dense(new.X), X[::-4], 1e-9, 1e-12, err_msg=case["formula"])
