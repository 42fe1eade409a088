"""A method on an opened matrix stays within `memory=`, or is refused before it goes past it."""

import tracemalloc

import numpy as np
import pytest

import hdreg as hd

N, P, MEMORY = 400, 12_000, 30e6
SHORT = {"nlambda": 3, "lambda_min_ratio": 0.6}
FITS = {
    "cv_glmnet": lambda X, y: hd.cv_glmnet(X, y, nfolds=3, seed=1, **SHORT),
    "group_lasso": lambda X, y: hd.group_lasso(X, y, groups=np.arange(P) // 4, **SHORT),
    "lars": lambda X, y: hd.lars(X, y, max_steps=3),
    "stability_selection": lambda X, y: hd.stability_selection(X, y, q=3, nsubsamples=2, seed=1),
}
REFUSALS = {
    "ridge": lambda X, y: hd.glmnet(X, y, alpha=0),
    "treatment_effect": lambda X, y: hd.treatment_effect(X, y, treatment="x1"),
    "whole lars": hd.lars,
    "whole iss": hd.iss,
    "hierarchical_test": hd.hierarchical_test,
    "sugm": lambda X, y: hd.sugm(X[:, :2000]),
}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (P, N), dtype=np.int8).T
    return hd.open_matrix(X, memory=MEMORY), X[:, 0] + X[:, 9000] + rng.normal(size=N)


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("method", FITS | REFUSALS)
def test_a_method_keeps_to_its_memory(study, method):
    tracemalloc.start()
    try:
        if method in FITS:
            FITS[method](*study)
        else:
            with pytest.raises(hd.InputError, match="larger memory="):
                REFUSALS[method](*study)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < MEMORY
