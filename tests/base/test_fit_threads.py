"""Threads within one fit change no digit, and leave nothing behind."""

import threading
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from simulated import regression

import hdreg as hd
from hdreg.base import threads
from hdreg.base.compiled import kernels

SHORT = {"nlambda": 5, "lambda_min_ratio": 0.1}
CASES = {
    "wide": ("glmnet", (403, 1501), np.asfortranarray, SHORT),
    "by rows": ("glmnet", (403, 1501), np.ascontiguousarray, SHORT),
    "tall": ("glmnet", (2003, 131), np.asfortranarray, {"nlambda": 10}),
    "tall by rows": ("glmnet", (2003, 131), np.ascontiguousarray, {"nlambda": 10}),
    "bytes": ("glmnet", (403, 1501), lambda X: X.astype(np.int8), SHORT),
    "sparse": ("glmnet", (403, 1501), lambda X: sp.csc_array(X * (X > 2)), SHORT),
    "logistic": ("glmnet", (2003, 131), np.asfortranarray, {"family": "binomial", "nlambda": 6}),
    "groups": ("group_lasso", (403, 900), np.asarray, {"groups": np.arange(900) // 3, **SHORT}),
    "square root": ("slim", (403, 1501), np.asarray, {"nlambda": 3}),
}


@pytest.fixture(autouse=True)
def many_processors(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)


@cache
def fitted(case, n_jobs):
    function, shape, convert, options = CASES[case]
    X, y = regression(options.get("family", "gaussian"), *shape)
    return getattr(hd, function)(convert(X), y, n_jobs=n_jobs, **options)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("n_jobs", [2, 3])
def test_the_answer_does_not_depend_on_the_threads(case, n_jobs):
    alone, shared = fitted(case, 1), fitted(case, n_jobs)
    assert alone.df[-1] > 2
    np.testing.assert_array_equal(shared.beta.toarray(), alone.beta.toarray())
    np.testing.assert_array_equal(shared.kkt, alone.kkt)
    assert abs(shared._record.design.problem.X - alone._record.design.problem.X).max() == 0


def test_every_thread_takes_a_share():
    seen = []
    with threads.fit_threads(3):
        kernels.in_chunks(lambda *ends: seen.append((*ends, threading.get_ident())), 100, 10**4, 8)
    starts, stops, who = zip(*sorted(seen), strict=True)
    assert starts == (0, *stops[:-1]) and stops[-1] == 100
    assert all(start % 8 == 0 for start in starts) and len(set(who)) == 3


@pytest.mark.parametrize("failing", [0, 50])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_error_in_any_thread_ends_them_all(failing, error):
    def part(first, stop):
        if first == failing:
            raise error

    before = threading.active_count()
    with pytest.raises(error), threads.fit_threads(2):
        kernels.in_chunks(part, 100, 10**4)
    assert threading.active_count() == before and not kernels.is_shared()
