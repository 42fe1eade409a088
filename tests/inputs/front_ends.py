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
    "bayes": _front("hdlm", bayes=True, bayes_iters=600, seed=1),
    "debiased": _front("debiased_lasso"),
    "stability": _front("stability_selection", nsubsamples=6, pfer=4, seed=1),
}
GRAPHS = {
    "tiger": _front("sugm", nlambda=3, lambda_min_ratio=0.2),
    "clime": _front("sugm", method="clime", nlambda=3),
    "glasso": _front("sugm", method="glasso", nlambda=3, lambda_min_ratio=0.05),
    "ggm": _front("ggm", nt=4, trate=5),
    "ising": _front("ising", nt=4, trate=5),
    "potts": _front("potts", nt=4, trate=5),
}
BINOMIAL = {
    name: FrontEnd(front.function.replace("hdlm", "hdglm"), front.options | {"family": "binomial"})
    for name, front in REGRESSIONS.items()
    if name in ("lasso", "mcp", "adaptive", "group", "lb", "cv", "hdlm", "debiased", "stability")
}
RESPONSES = {
    "binomial": lambda f: f.assign(y=f.y + 3 * np.sin(f.index) > 1.5),
    "poisson": lambda f: f.assign(y=np.round(np.exp(f.y / 4))),
    "multinomial": lambda f: f.assign(y=pd.qcut(f.y + np.sin(f.index), 3, list("pqr"))),
    "cox": lambda f: f.assign(y=np.round(np.exp(-f.y / 3), 1) + 1, status=f.index % 4 > 0),
}
FAMILY_PATHS = {
    f"{name}-{family}": FrontEnd(PATHS[name].function, PATHS[name].options | {"family": family})
    for name in ("lasso", "mcp", "adaptive", "group", "lb")
    for family in RESPONSES
    if (name, family) not in [("lb", "poisson"), ("lb", "cox"), ("group", "multinomial")]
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


def family_table(fit):
    """A formula and a frame whose response suits the family."""
    family = fit.options.get("family")
    formula = FORMULA.replace("y", "Surv(y, status)") if family == "cox" else FORMULA
    return formula, RESPONSES[family](table()) if family else table()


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


def grid_of(path):
    return path.t if hasattr(path, "t") else path.lambdas


def on_grid(fit):
    """The front end without the options that lay out a default grid."""
    dropped = ("nlambda", "lambda_min_ratio", "nt", "trate")
    return FrontEnd(fit.function, {k: v for k, v in fit.options.items() if k not in dropped})


def refitted(fit, point, *data, **options):
    """The Model of a new fit that was asked for just this point."""
    name = {"lb": "tlist", "fused_lasso": "lambda2"}.get(fit.function, "lambda_")
    return on_grid(fit)(*data, **options, **({name: point} if fit.takes(name) else {})).at(point)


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
