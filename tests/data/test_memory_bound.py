"""A method on an opened matrix stays within `memory=`, or is refused before it goes past it."""

import inspect
import tracemalloc
import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import statsmodels.stats.multitest  # noqa: F401  (or it would be imported while a fit is measured)

import hdreg as hd

N, P, MEMORY = 400, 3000, 12e6
SHORT, FOLDS = {"nlambda": 3, "lambda_min_ratio": 0.6}, {"nfolds": 3, "seed": 1}
EARLY, SPLITS = {"nt": 3, "trate": 1.5}, {"bootstrap": 1, "seed": 1}
BAYES = {"bayes": True, "bayes_iters": 40, "seed": 1}


def first(count, method, /, **options):
    return lambda X, y: method(X[:, :count], y, **options)


def binary(method):
    return lambda X, y: method(X, 1.0 * (y > np.median(y)), family="binomial")


def graph(count, method, /, **options):
    return lambda X, y: method(X[:, :count], **options)


def spins(count):
    return lambda X, y: hd.ising(
        hd.open_matrix(np.random.default_rng(0).random((N, count)) < 0.5, memory=MEMORY), **EARLY
    )


FITS = {
    "adaptive_lasso": partial(hd.adaptive_lasso, nlambda=3, lambda_min_ratio=0.6, seed=1),
    "cv_glmnet": partial(hd.cv_glmnet, **FOLDS, **SHORT),
    "cv_iss": partial(hd.cv_iss, nvar=3, **FOLDS),
    "cv_lars": partial(hd.cv_lars, max_steps=3, **FOLDS),
    "cv_lb": partial(hd.cv_lb, **EARLY, **FOLDS),
    "cv_ncvreg": partial(hd.cv_ncvreg, **FOLDS, **SHORT),
    "debiased_lasso": partial(hd.debiased_lasso, terms=[0, 1]),
    "fused_lasso": partial(hd.fused_lasso, **SHORT),
    "ggm": graph(330, hd.ggm, **EARLY),
    "glm": binary(lambda X, y, family: hd.glm(X[:, :60], y, family=family)),
    "glmnet": partial(hd.glmnet, **SHORT),
    "graph_test": graph(230, hd.graph_test),
    "group_lasso": partial(hd.group_lasso, groups=np.arange(P) // 4, **SHORT),
    "hdglm": binary(partial(hd.hdglm, **SPLITS)),
    "hdglm bayes": binary(partial(hd.hdglm, **BAYES)),
    "hdlm": partial(hd.hdlm, **SPLITS),
    "hdlm bayes": partial(hd.hdlm, **BAYES),
    "hierarchical_test": first(500, hd.hierarchical_test),
    "ising": spins(230),
    "iss": partial(hd.iss, nvar=3),
    "lars": partial(hd.lars, max_steps=3),
    "lb": partial(hd.lb, **EARLY),
    "lm": first(200, hd.lm),
    "ncvreg": partial(hd.ncvreg, **SHORT),
    "potts": graph(80, hd.potts, **EARLY),
    "slim": partial(hd.slim, **SHORT),
    "slim dantzig": partial(hd.slim, method="dantzig", **SHORT),
    "stability_selection": partial(hd.stability_selection, q=3, nsubsamples=2, seed=1),
    "sugm": graph(500, hd.sugm, **SHORT),
    "sugm clime": graph(500, hd.sugm, method="clime", **SHORT),
    "sugm glasso": graph(480, hd.sugm, method="glasso", **SHORT),
    "susie": partial(hd.susie, max_iter=40),
    "susie binomial": binary(partial(hd.susie, max_iter=20)),
    "susie variational": partial(hd.susie, method="variational"),
    "treatment_effect": partial(hd.treatment_effect, treatment="x1"),
    "univariate_test": hd.univariate_test,
    "treatment_effect absorb": first(
        1000, hd.treatment_effect, treatment="x1", absorb=np.arange(N) // 4
    ),
}
REFUSALS = {
    "ridge": partial(hd.glmnet, alpha=0),
    "whole lars": hd.lars,
    "whole iss": hd.iss,
    "absorb": partial(hd.treatment_effect, treatment="x1", absorb=np.arange(N) // 4),
    "many draws": partial(hd.hdlm, bayes=True, bayes_iters=20_000),
    "large tree": hd.hierarchical_test,
    "large sugm": graph(2000, hd.sugm),
    "large ggm": graph(500, hd.ggm),
    "large ising": spins(500),
    "large potts": graph(300, hd.potts),
    "large graph_test": graph(500, hd.graph_test),
    "ranked graph_test": graph(100, hd.graph_test, correlation="spearman"),
}
TAKE_NO_ROWS = {"compare", "lasso_qp", "open_matrix", "pool", "susie_rss"} | {
    f"sugm_{name}" for name in ("generator", "plot", "roc", "select")
}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (P, N), dtype=np.int8).T
    return hd.open_matrix(X, memory=MEMORY), X[:, 0] + X[:, 2000] + rng.normal(size=N)


def test_every_front_end_is_measured():
    functions = {name for name in hd.__all__ if inspect.isfunction(getattr(hd, name))}
    assert functions - TAKE_NO_ROWS <= set(FITS)


@contextmanager
def within(memory):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < memory


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning", "ignore::hdreg.ConvergenceWarning")
@pytest.mark.parametrize("method", FITS)
def test_a_method_keeps_to_its_memory(study, method):
    with within(MEMORY):
        FITS[method](*study)


@pytest.mark.parametrize("method", REFUSALS)
def test_work_that_is_too_large_is_refused_in_time(study, method):
    with within(MEMORY), pytest.raises(hd.InputError, match="larger memory="):
        REFUSALS[method](*study)


@pytest.mark.parametrize("method", ["hdlm", "lars", "lb", "susie", "clustered treatment"])
def test_long_columns_keep_to_it_too(method):
    rng, n = np.random.default_rng(0), 12_000
    X = rng.integers(0, 3, (400, n), dtype=np.int8).T
    clustered = partial(hd.treatment_effect, treatment="x1", cluster=np.arange(n) // 4)
    opened, y = hd.open_matrix(X, memory=2 * MEMORY), X[:, 0] + rng.normal(size=n)
    with within(2 * MEMORY), warnings.catch_warnings(action="ignore"):
        FITS.get(method, clustered)(opened, y)
