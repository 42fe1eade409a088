"""Calling a user's selector or estimator, and checking what it returns."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.linear.basis import Basis
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.split.second_stage import Stage, StageFit, wald_f_test


def function_name(function: Callable[..., Any]) -> str:
    """What a summary calls a user's function."""
    name = getattr(function, "__name__", "<lambda>")
    return "a custom function" if name == "<lambda>" else f"{name}()"


def call_on_rows(
    role: str, function: Callable[..., Any], X: Any, problem: Problem, family: Family
) -> Any:
    """`function(X, y)`, with `weights=`, `offset=` and `strata=` where the problem has them.

    An estimator also gets `cluster=`. A Gaussian offset is taken off y instead. The function gets
    copies, which it may change.
    """
    if family.least_squares:
        problem = replace(problem, y=problem.y_less_offset, offset=None)
    weights = None if problem.weights is None else problem.likelihood_weights
    given = {"weights": weights, "offset": problem.offset, "strata": problem.strata}
    if role == "estimator" and problem.clusters is not None:
        given["cluster"] = (
            problem.clusters[:, 0] if problem.clusters.shape[1] == 1 else problem.clusters
        )
    keywords = {name: values.copy() for name, values in given.items() if values is not None}
    for name in keywords:
        if not _takes(function, name):
            raise InputError(
                f"The model has {name}, which the {role} would ignore. Write it as "
                f"f(X, y, {name}), or use a named {role}."
            )
    return function(X, problem.y.copy(), **keywords)


def safe_scale(X: Floats) -> Floats:
    """Powers of 2 to divide columns by, or ones unless their sizes differ enormously.

    statsmodels takes a column that is 1e-15 of a timestamp for rounding, and returns 0 for it.
    """
    sizes = np.abs(X).max(axis=0, initial=0)
    sizes[sizes == 0] = 1
    if not sizes.size or sizes.max() <= 1e7 * sizes.min():
        return np.ones(len(sizes))
    return 2.0 ** np.round(np.log2(sizes))


def _takes(function: Callable[..., Any], keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(None, None, **{keyword: None})
    except (TypeError, ValueError):
        return False
    return True


def as_vector(values: Any, length: int, what: str, columns: str) -> Floats:
    """What a user's function returned, as one number for each column that it was given."""
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not a {type(values).__name__}.") from None
    if vector.size != length or np.squeeze(vector).ndim > 1:
        given = "None" if values is None else f"shape {vector.shape}"
        raise InputError(f"{what} must be {length:,} numbers, one for {columns}, not {given}.")
    return vector.ravel()


@dataclass(frozen=True)
class CustomStage(Stage):
    """A user's `f(X, y)`. `own` is the family's stage, for the intercept and near-copies."""

    function: Callable[..., Any]
    family: Family
    own: Stage

    knows_additions = False

    @property
    def label(self) -> str:
        return function_name(self.function)

    def fit(self, half: Problem, basis: Basis, variance: Variance) -> StageFit | None:
        k, size = basis.rank, len(basis.identified)
        df = half.n - k if self.family.has_dispersion else math.inf
        if k == 0:
            return StageFit(np.zeros(size), np.zeros(size), np.full(size, df))
        X = half.store.take(np.arange(half.p))
        X = np.column_stack([np.ones(half.n), X]) if half.intercept else X
        scale = safe_scale(X := X[:, basis.kept])
        result = call_on_rows("estimator", self.function, X / scale, half, self.family)
        if not (hasattr(result, "params") and hasattr(result, "bse")):
            raise InputError(
                "The estimator must return an object with params and bse, such as a fitted "
                f"statsmodels model, not a {type(result).__name__}."
            )
        each = "each column of its X" + (", the constant first" if half.intercept else "")
        estimate = as_vector(result.params, k, "The estimator's params", each)
        se = as_vector(result.bse, k, "The estimator's bse", each)
        usable = np.isfinite(estimate) & np.isfinite(se) & (se > 0)
        estimate, se = np.where(usable, estimate, 0.0), np.where(usable, se, np.inf)
        covariance = _covariance(result, se)
        if variance.kind == "cluster":
            covariance, df = None, variance.df(half.n, df)
        spread = np.eye(size)[:, basis.kept] / scale
        estimate, errors = spread @ estimate, np.zeros(size)
        errors[basis.kept] = se / scale
        test = None
        if covariance is not None:
            test = wald_f_test(estimate, spread @ covariance @ spread.T, df)
        own = self.own.fit(half, basis, variance)
        model = None if own is None else own.linearised
        return StageFit(estimate, errors, np.full(size, df), test, model)

    def intercept(self, problem: Problem) -> float:
        return self.own.intercept(problem)


def _covariance(result: Any, se: Floats) -> Floats | None:
    """The result's `cov_params()`, if it has one that agrees with its standard errors."""
    if not callable(getattr(result, "cov_params", None)):
        return None
    covariance = np.asarray(result.cov_params(), dtype=np.float64)
    if covariance.shape != (len(se), len(se)) or not np.isfinite(covariance).all():
        return None
    return covariance if np.allclose(np.diag(covariance), se**2, rtol=1e-6, atol=0) else None
