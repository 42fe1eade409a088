"""The ordinary fit, on all rows, of the columns that an Inference found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.families import Cox, Family
from hdreg.formula import Design
from hdreg.inference.split.callables import call_on_rows
from hdreg.inference.split.multi_split import independent_columns
from hdreg.report.coefficients import INTERCEPT
from hdreg.results.tables.inference import Inference

_CAUTION = (
    "These p-values and intervals ignore selection: the same rows chose the variables, so they "
    "are too optimistic. Those of .selection allow for it."
)


@stored("CautionedSummary")
@dataclass(frozen=True, eq=False)
class _CautionedSummary:
    """Takes the place of a statsmodels result's summary method, and adds the caution to it."""

    results: Any
    method: str

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        summary = getattr(type(self.results), self.method)(self.results, *args, **kwargs)
        if hasattr(summary, "add_text"):
            summary.add_text(_CAUTION)
        else:
            summary.add_extra_txt([*filter(None, [summary.extra_txt]), _CAUTION])
        return summary


def ordinary_refit(
    design: Design,
    family: Family,
    inference: Inference,
    threshold: float,
    estimator: str | Callable[..., Any] | None,
) -> Any:
    """A statsmodels result on the unpenalised columns and those with p under `threshold`."""
    X = _refit_columns(design, family, inference, threshold)
    if callable(estimator):
        result = call_on_rows("estimator", estimator, X, design.problem, family)
    elif family.least_squares:
        result = _fit_linear(design, X, estimator)
    else:
        result = _fit_likelihood(design, X, family)
    try:
        result.selection = inference
    except AttributeError:
        raise InputError(
            f"refit stores the Inference on the estimator's result, and a {type(result).__name__} "
            "cannot hold it. Return a statsmodels fit."
        ) from None
    if type(result).__module__.startswith("statsmodels."):
        inner = getattr(result, "_results", result)
        for method in ("summary", "summary2"):
            if hasattr(type(inner), method):
                setattr(result, method, _CautionedSummary(inner, method))
    return result


def _refit_columns(
    design: Design, family: Family, inference: Inference, threshold: float
) -> pd.DataFrame:
    problem = design.problem
    found = np.flatnonzero(inference.pvalues.to_numpy()[int(problem.intercept) :] < threshold)
    columns = np.concatenate([problem.free, np.setdiff1d(found, problem.free)])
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
    return X


def _fit_linear(design: Design, X: pd.DataFrame, estimator: str | None) -> Any:
    import statsmodels.api as sm

    problem = design.problem
    name = design.spec.response_name + ("" if problem.offset is None else " - offset")
    y = pd.Series(problem.y_less_offset, design.index, name=name, copy=True)
    weights = problem.relative_weights
    if estimator in (None, "ols"):
        return (sm.OLS(y, X) if problem.weights is None else sm.WLS(y, X, weights)).fit()
    _refuse_weights(design, f"estimator={estimator!r}")
    return sm.RLM(y, X).fit() if estimator == "robust" else sm.QuantReg(y, X).fit(max_iter=10_000)


def _fit_likelihood(design: Design, X: pd.DataFrame, family: Family) -> Any:
    import statsmodels.api as sm

    problem = design.problem
    offset = None if problem.offset is None else problem.offset.copy()
    if isinstance(family, Cox):
        _refuse_weights(design, "a Cox model")
        time = pd.Series(problem.y[:, 0], design.index, name=design.spec.response_name, copy=True)
        status, strata = problem.y[:, 1].copy(), problem.strata
        return sm.PHReg(time, X, status, strata=strata, offset=offset, ties=family.ties).fit()
    y = pd.Series(problem.y, design.index, name=design.spec.response_name, copy=True)
    weights = None if problem.weights is None else problem.likelihood_weights
    return sm.GLM(y, X, family.statsmodels_family(), offset=offset, var_weights=weights).fit()


def _refuse_weights(design: Design, model: str) -> None:
    if design.problem.weights is not None:
        raise InputError(f"statsmodels cannot weight {model}, so refit cannot. Leave refit out.")
