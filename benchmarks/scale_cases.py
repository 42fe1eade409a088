"""The calls that the scale benchmark measures. Run as a module, it times one of them."""

import contextlib
import json
import sys
import warnings

import numpy as np
import pandas as pd
import scipy.sparse as sp

import hdreg as hd
from benchmarks import cohort
from benchmarks.timing import repeat, tell
from benchmarks.workloads import ar1
from hdreg.base.compiled import kernels


def regression(n, p, sparse=False):
    """Five strong signals, so that the support is much the same at every size."""
    rng = np.random.default_rng(0)
    if sparse:
        X = sp.random_array((n, p), density=max(0.002, 20 / n), format="csc", random_state=rng)
    else:
        X = rng.standard_normal((p, n)).T
    signal = X[:, :5] @ np.ones(5)
    tell("bytes", X.data.nbytes + X.indices.nbytes if sparse else X.nbytes)
    return X, signal + 0.5 * signal.std() * rng.standard_normal(n)


def frame(n, p, blocks):
    """The same data as a frame, in one block or in a block for each column as read_csv gives."""
    X, y = regression(n, p)
    columns = {f"x{j + 1}": X[:, j].copy() for j in range(p)} | {"y": y}
    return X, y, pd.DataFrame(columns, copy=not blocks)


def arrays(n, p, function, sparse=False, binary=False, simd=None, **arguments):
    kernels.use(simd or kernels.in_use())
    X, y = regression(n, p, sparse)
    response = (y > 0).astype(float) if binary else y
    return lambda: getattr(hd, function)(X, response, **arguments)


def formula(n, p, blocks=False, **arguments):
    data = frame(n, p, blocks)[2]
    return lambda: hd.glmnet("y ~ .", data, **arguments)


def copy(n, p, blocks):
    data = frame(n, p, blocks)[2]
    return lambda: data.to_numpy(copy=True)


def cv(n, p, n_jobs):
    path = hd.glmnet(*regression(n, p), lambda_min_ratio=0.02)
    return lambda: path.cv(seed=1, n_jobs=n_jobs)


def graph(n, p, **arguments):
    X = ar1(n, p, np.random.default_rng(0))
    tell("bytes", X.nbytes)
    return lambda: hd.sugm(X, **arguments)


def cohort_study(n, p):
    data = cohort.study(n, p)
    tell("bytes", 8 * n * p)
    return lambda: cohort.analyse(*data).figure.canvas.draw()


def typed_names(n, p):
    data = frame(n, p, blocks=False)[2]
    text = "y ~ " + " + ".join(data.columns[:-1])
    return lambda: hd.glmnet(text, data, nlambda=10, lambda_min_ratio=0.5)


def many_levels(n, p):
    """A factor with p levels of equal size, each with an effect, beside one number."""
    rng = np.random.default_rng(0)
    level, x = rng.permutation(n) % p, rng.standard_normal(n)
    y = x + rng.standard_normal(p)[level] + rng.standard_normal(n)
    data = pd.DataFrame({"y": y, "x": x, "site": pd.Categorical(level)})
    return lambda: hd.group_lasso("y ~ x + site", data, nlambda=20)


def huge_counts(n, p):
    """Small negative binomial counts, three cells of 999999, and one very skewed column."""
    from statsmodels.genmod.families import NegativeBinomial

    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    X[:, 1] = np.exp(2 * X[:, 1])
    y = rng.poisson(np.exp(X[:, 0] / 2 - 2) * rng.gamma(1, size=n))
    y[:3] = 999_999
    return lambda: hd.glmnet(X, y, family=NegativeBinomial(alpha=0.01))


def refused_formula(n, p):
    data = frame(n, p, blocks=False)[2]

    def refuse():
        with contextlib.suppress(hd.InputError):
            hd.glmnet("y ~ .^20", data)
            raise AssertionError("The formula should have been refused")

    return refuse


def describe(result):
    if isinstance(getattr(result, "df", None), np.ndarray):
        tell("support", result.df[-1])


if __name__ == "__main__":
    warnings.simplefilter("error", hd.ConvergenceWarning)  # an uncertified fit does not count
    kind, options, repeats = sys.argv[1:]
    make = globals()[kind]
    repeat(make(**json.loads(options)), int(repeats), budget=5, keep=describe)
