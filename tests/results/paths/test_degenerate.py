"""On hard problems each method gives finite numbers, or an error or warning that says why."""

import contextlib
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import hdreg as hd

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial", "cox"]
FEWEST_ROWS = {"binomial": 4, "multinomial": 6}


def hard_problem(family, rng):
    n, p = rng.choice([FEWEST_ROWS.get(family, 3), 7, 12, 30]), rng.choice([1, 2, 3, 60])
    X = rng.integers(0, 2, (n, p)).astype(float) if rng.integers(2) else rng.normal(size=(n, p))
    X[:, -1] = [X[:, -1], X[:, 0], 0.1, np.arange(n) == 0][rng.integers(4)]
    rank = np.argsort(np.argsort(X[:, 0] + rng.choice([0, 1]) * rng.normal(size=n)))
    y = {
        "gaussian": rank // 2 * 10.0 ** rng.integers(-8, 9),
        "binomial": 1.0 * (rank >= n // 2),
        "poisson": rank // 2,
        "multinomial": rank * 3 // n,
        "cox": np.c_[1 + rank // 2, rank % 3 < 2],
    }[family]
    X = X * 10.0 ** rng.integers(-8, 9, p)
    weights = rng.uniform(0.01, 1, n) if rng.integers(2) else None
    return sp.csc_array(X) if rng.integers(3) == 0 else X, y, weights


def answers(path, X):
    """Calls that return numbers."""
    last = path.at(index=-1)
    yield lambda: np.c_[path.dev_ratio, path.norm]
    yield lambda: path.tidy(standardized=True)["estimate"]
    yield lambda: path.predict(X, type="link")
    yield lambda: path.select("aic").params
    yield lambda: path.select("ebic").resid
    yield lambda: path.at(bound=path.norm.max() / 3).params
    yield lambda: last.refit(0.5).predict(X, type="link")
    yield lambda: pickle.loads(pickle.dumps(last)).summary(standardized=True).frame
    yield lambda: path.cv(3, seed=0).predict_oof(type="link")
    yield lambda: path.cv(3, seed=0).cvm.min()
    if path.family == "cox":
        yield lambda: last.survival(X)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_answers_are_finite_or_explained(family, seed):
    X, y, weights = hard_problem(family, np.random.default_rng([seed, len(family)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.DataWarning)
        warnings.simplefilter("ignore", hd.ConvergenceWarning)
        path = hd.glmnet(X, y, family=family, weights=weights, nlambda=8)
        assert "path with" in repr(path)
        finite = []
        for answer in answers(path, X):
            with contextlib.suppress(hd.InputError):
                finite.append(np.isfinite(np.asarray(answer(), dtype=float)).all())
        assert all(finite)
        assert len(finite) >= 7
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(hd.InputError):
        warnings.simplefilter("always")
        scores = path.cv(3, seed=0).assess(3)
        assert {warning.category for warning in caught} <= {hd.DataWarning, hd.ConvergenceWarning}
        # Constant predictions, which the baseline's always are here, have no slope.
        defined = scores.drop(columns=["slope", "slope_se"], errors="ignore")
        assert caught or defined.notna().all(axis=None)
