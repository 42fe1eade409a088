"""The ordinary fit, on all rows, of the columns that an Inference found."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.types import Ints
from hdreg.families import Cox, Family
from hdreg.formula import Design
from hdreg.inference.linear.basis import independent_columns
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.split.callables import call_on_rows, safe_scale
from hdreg.report.coefficients import INTERCEPT
from hdreg.results.tables import statsmodels_fit
from hdreg.results.tables.inference import Inference


def ordinary_refit(
    design: Design,
    family: Family,
    variance: Variance,
    inference: Inference,
    threshold: float,
    estimator: str | Callable[..., Any] | None,
) -> Any:
    """A statsmodels result on the unpenalised columns and those with p under `threshold`.

    The same rows chose the columns, so its p-values and intervals are the Inference's.
    """
    X, rows = _refit_columns(design, family, inference, threshold)
    scale = safe_scale(X.to_numpy())
    X = X / scale
    if callable(estimator):
        result = call_on_rows("estimator", estimator, X, design.problem, family)
    elif family.least_squares:
        result = _fit_linear(design, X, variance, estimator)
    else:
        result = _fit_likelihood(design, X, variance, family)
    try:
        result.selection = inference
    except AttributeError:
        raise InputError(
            f"refit stores the Inference on the estimator's result, and a {type(result).__name__} "
            "cannot hold it. Return a statsmodels fit."
        ) from None
    if statsmodels_fit.is_statsmodels(result):
        if (scale != 1).any():
            statsmodels_fit.to_data_units(result, scale)
        statsmodels_fit.take_tests(result, inference, rows)
    elif (scale != 1).any():
        raise InputError(
            f"{X.columns[scale.argmax()]!r} is over 1e7 times the size of another column, which "
            "the estimator may not bear. Rescale it, or return a statsmodels fit."
        )
    return result


def _refit_columns(
    design: Design, family: Family, inference: Inference, threshold: float
) -> tuple[pd.DataFrame, Ints]:
    """The columns, and their rows in the Inference."""
    problem = design.problem
    chosen = np.flatnonzero(inference.pvalues.to_numpy()[int(problem.intercept) :] < threshold)
    columns = np.concatenate([problem.free, np.setdiff1d(chosen, problem.free)])
    if len(columns) + problem.intercept >= problem.n:
        raise InputError(
            f"refit keeps {len(columns):,} columns, too many for {problem.n:,} rows. Give a "
            "smaller threshold, such as refit=0.05."
        )
    columns = np.sort(independent_columns(problem, columns, family))
    if not len(columns) and not problem.intercept:
        raise InputError(
            f"No column has a p-value under {threshold:g}, and the model has no intercept, so "
            "refit has nothing to fit. Raise the threshold, or leave refit out."
        )
    X = pd.DataFrame(problem.store.take(columns), design.index, design.spec.columns[columns])
    if problem.intercept:
        X.insert(0, INTERCEPT, 1.0, allow_duplicates=True)
    return X, np.append(np.arange(int(problem.intercept)), columns + problem.intercept)


def _fit_linear(design: Design, X: pd.DataFrame, variance: Variance, estimator: str | None) -> Any:
    import statsmodels.api as sm

    problem = design.problem
    name = design.spec.response_name + ("" if problem.offset is None else " - offset")
    y = pd.Series(problem.y_less_offset, design.index, name=name, copy=True)
    weights = problem.relative_weights
    if estimator in (None, "ols"):
        return (sm.OLS(y, X) if problem.weights is None else sm.WLS(y, X, weights)).fit(
            **_cov_type(variance, "HC2")
        )
    _refuse_weights(design, f"estimator={estimator!r}")
    _refuse_variance(variance, f"estimator={estimator!r}")
    return sm.RLM(y, X).fit() if estimator == "robust" else sm.QuantReg(y, X).fit(max_iter=10_000)


def _fit_likelihood(design: Design, X: pd.DataFrame, variance: Variance, family: Family) -> Any:
    import statsmodels.api as sm

    problem = design.problem
    offset = None if problem.offset is None else problem.offset.copy()
    if family.competing_risks or family.start_times(problem) is not None:
        raise InputError(
            "refit takes only Surv(time, status). For spells or competing risks leave it out."
        )
    if isinstance(family, Cox):
        _refuse_weights(design, "a Cox model")
        time = pd.Series(problem.y[:, 0], design.index, name=design.spec.response_name, copy=True)
        status, strata = problem.y[:, 1].copy(), problem.strata
        groups = variance.ways[0] if len(variance.ways) == 1 else None
        if variance.kind == "robust":
            groups = np.arange(problem.n)
        if groups is None:
            _refuse_variance(variance, "a Cox model")
        return sm.PHReg(time, X, status, strata=strata, offset=offset, ties=family.ties).fit(groups)
    y = pd.Series(problem.y, design.index, name=design.spec.response_name, copy=True)
    weights = None if problem.weights is None else problem.likelihood_weights
    return sm.GLM(y, X, family.statsmodels_family(), offset=offset, var_weights=weights).fit(
        **_cov_type(variance, "HC0")
    )


def _cov_type(variance: Variance, robust: str) -> dict[str, Any]:
    """The arguments of a statsmodels `fit` for this variance."""
    if variance.kind == "cluster":
        groups = np.column_stack(variance.ways).squeeze()
        return {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "use_t": True}
    if variance.kind == "hac":
        lags = {"maxlags": variance.maxlags}
        if variance.times is None:
            return {"cov_type": "HAC", "cov_kwds": lags | {"use_correction": True}}
        dated = lags | {"time": variance.times, "use_correction": "hac", "df_correction": False}
        return {"cov_type": "hac-groupsum", "cov_kwds": dated}
    robust = variance.correction if variance.is_textbook else robust
    return {"cov_type": robust} if variance.kind == "robust" else {}


def _refuse_variance(variance: Variance, model: str) -> None:
    if variance.kind in ("cluster", "hac"):
        raise InputError(
            f"statsmodels has no such standard errors ({variance.label}) for {model}. Leave "
            "refit out."
        )


def _refuse_weights(design: Design, model: str) -> None:
    if design.problem.weights is not None:
        raise InputError(f"statsmodels cannot weight {model}, so refit cannot. Leave refit out.")
