"""Every front end with small settings, data to fit, and one way to read any result."""

import inspect
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import hdreg as hd


@dataclass(frozen=True)
class FrontEnd:
    function: str
    options: dict = field(default_factory=dict)

    def __call__(self, *args, **options):
        return getattr(hd, self.function)(*args, **(self.options | options))

    def takes(self, argument):
        return argument in inspect.signature(getattr(hd, self.function)).parameters


def _front(function, **options):
    return FrontEnd(function, options)


PATHS = {
    "lasso": _front("glmnet", nlambda=6),
    "ridge": _front("glmnet", alpha=0, nlambda=4),
    "mcp": _front("ncvreg", nlambda=6),
    "adaptive": _front("adaptive_lasso", nlambda=6, seed=1),
    "group": _front("group_lasso", nlambda=6),
    "fused": _front("fused_lasso", nlambda=4),
    "sqrt": _front("slim", nlambda=4),
    "lq": _front("slim", q=1.5, nlambda=4),
    "lad": _front("slim", q=1, nlambda=4),
    "dantzig": _front("slim", method="dantzig", nlambda=4, lambda_min_ratio=0.05),
    "lars": _front("lars"),
    "lb": _front("lb", nt=6, trate=20),
    "iss": _front("iss"),
}
REGRESSIONS = PATHS | {
    "qp": _front("lasso_qp", bound=15),
    "cv": _front("cv_glmnet", nlambda=6, nfolds=3, seed=1),
    "hdlm": _front("hdlm", bootstrap=2, seed=1),
    # "bayes": _front("hdlm", bayes=True, bayes_iters=600, seed=1),
    # "debiased": _front("debiased_lasso"),
    # "stability": _front("stability_selection", nsubsamples=6, seed=1),
}
GRAPHS = {
    "tiger": _front("sugm", nlambda=3, lambda_min_ratio=0.2),
    "clime": _front("sugm", method="clime", nlambda=3),
    "glasso": _front("sugm", method="glasso", nlambda=3),
    "ggm": _front("ggm", nt=4, trate=5),
    "ising": _front("ising", nt=4, trate=5),
    "potts": _front("potts", nt=4, trate=5),
}
BINOMIAL = {
    name: FrontEnd(front.function.replace("hdlm", "hdglm"), front.options | {"family": "binomial"})
    for name, front in REGRESSIONS.items()
    if name in ("lasso", "mcp", "adaptive", "group", "lb", "cv", "hdlm", "debiased", "stability")
}
FORMULA = "y ~ a + b + c + g"


def each(fronts, *, without=()):
    """Run a test on each of these front ends, as `fit`."""
    kept = {name: front for name, front in fronts.items() if name not in without}
    return pytest.mark.parametrize("fit", kept.values(), ids=kept)


def table(n=60):
    """Numbers that float32 holds exactly, a count, a factor and a response."""
    rng = np.random.default_rng(0)
    a, b = np.round(rng.standard_normal((2, n)) * 1024) / 1024
    frame = pd.DataFrame({"a": a, "b": b, "c": rng.integers(0, 9, n)})
    frame["g"] = rng.permutation(np.resize(["u", "v", "w"], n))
    noise = np.round(rng.standard_normal(n) * 1024) / 1024
    return frame.assign(y=1 + 2 * a - b + (frame.g == "v") + noise)


def arrays(n=60):
    frame = table(n)
    return frame[["a", "b", "c"]].to_numpy(float, copy=True), frame.y.to_numpy(copy=True)


def nodes(fit, n=80):
    """Four columns in a chain, of the kind that this graph takes."""
    rng = np.random.default_rng(0)
    values = np.round(rng.standard_normal((n, 4)).cumsum(axis=1) * 1024) / 1024
    cuts = {"ising": [0], "potts": [-0.6, 0.6]}.get(fit.function)
    return pd.DataFrame(np.digitize(values, cuts) * 1.0 if cuts else values, columns=list("abcd"))


def estimates(result):
    """The labelled numbers that a user would report."""
    if isinstance(result, hd.GraphPath):
        return result.coef(index=-1)
    if isinstance(result, hd.Path):
        return result.coef()
    if isinstance(result, hd.CV):
        return result.coef().to_frame().assign(least_error=result.cvm.min())
    if isinstance(result, hd.Inference):
        return result.conf_int().assign(estimate=result.params, p=result.pvalues)
    if isinstance(result, hd.Model):
        return result.params.to_frame()
    return result.probabilities.to_frame()


def last_model(result):
    """One fit with `params` and `predict`."""
    if isinstance(result, hd.Path):
        return result.at(index=-1)
    return result.at("min") if isinstance(result, hd.CV) else result


def assert_same(result, expected, *, labels=True, tolerance=1e-6):
    found, wanted = estimates(result), estimates(expected)
    assert not np.isnan(wanted.to_numpy()).any()
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance / 100)
    assert not labels or list(found.index) == list(wanted.index)
    assert result.nobs == expected.nobs


def text_of(result):
    """The summary with its lines joined."""
    return " ".join(result.summary().as_text().split())


@contextmanager
def own_warnings():
    """Collect hdreg's warnings. Any other is still an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hd.DataWarning)
        warnings.simplefilter("always", hd.ConvergenceWarning)
        yield caught
