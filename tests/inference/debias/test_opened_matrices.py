"""The debiased lasso on a matrix in a file, or one that is opened where it lies."""

import tracemalloc

import genotypes
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hdreg as hd


def study(n, p):
    X = genotypes.draw(n, p)
    return X, X[:, 4] + np.random.default_rng(1).standard_normal(n)


def test_a_few_terms_keep_to_the_memory(tmp_path):
    X, y = study(400, 12_000)
    file = genotypes.write_bed(tmp_path / "g.bed", genotypes.labelled(X))
    exact = hd.debiased_lasso(X, y, terms=[4, 9])
    matrix = hd.open_matrix(file, memory=2**24)
    tracemalloc.start()
    fit = hd.debiased_lasso(matrix, y, terms=[4, 9])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24 < X.nbytes / 2
    assert_allclose([fit.params, fit.bse], [exact.params, exact.bse], rtol=1e-5)


def test_long_lassos_stop_at_the_same_place_in_passes():
    X, y = study(700, 4000)
    options = {"terms": [9], "lambda_nodewise": 0.02}
    exact = hd.debiased_lasso(np.nan_to_num(X), y, **options)
    fit = hd.debiased_lasso(hd.open_matrix(np.nan_to_num(X).astype("i1"), memory=2e7), y, **options)
    assert_allclose([fit.params, fit.bse], [exact.params, exact.bse], rtol=1e-5)


@pytest.mark.parametrize("terms", [[4, 9], None])
def test_other_processes_give_the_serial_answer(terms):
    X, y = study(60, 200)
    serial = hd.debiased_lasso(X, y, terms=terms)
    with joblib.parallel_config(backend="loky"):
        fit = hd.debiased_lasso(hd.open_matrix(X), y, terms=terms, n_jobs=2)
    assert_allclose([fit.params, fit.bse], [serial.params, serial.bse], rtol=1e-5, atol=1e-8)
