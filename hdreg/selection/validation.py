"""Predictions against outcomes: calibration, and the accuracy of risks at given times."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.checks import check_numbers
from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.survival.curves import any_event, censoring_weights
from hdreg.families.survival.hazard import survival_curves
from hdreg.selection.concordance import area_under_roc
from hdreg.selection.unpenalized import fit_unpenalized
from hdreg.solvers.engine.elastic_net import ElasticNet

_UNKNOWN = (np.nan, np.nan)


def check_times(times: Any, family: Family, rows: Problem) -> Floats:
    """The distinct times at which predicted risks can be judged on these rows."""
    if family.response != "survival":
        raise InputError(f"times belongs to survival models, and this one is {family.name}.")
    if family.start_times(rows) is not None:
        raise InputError(
            "times needs one row a subject, followed from time 0, and these rows are spells. "
            "Leave it out, or fit Surv(time, status) to the predictors at the start."
        )
    times = np.array(list(dict.fromkeys(check_numbers("times", times))))
    first, last = rows.y[rows.y[:, 1] > 0, 0].min(initial=np.inf), rows.y[:, 0].max()
    has_survivors = not any_event(family, rows)[rows.y[:, 0] == last].all()
    if (outside := (times < first) | (times > last if has_survivors else times >= last)).any():
        raise InputError(
            f"times holds {times[outside][0]:g}. Risks can be judged only from the first event, at "
            f"{first:g}, to {'' if has_survivors else 'before '}the end of follow-up, at {last:g}."
        )
    return times


def predicted_risks(
    family: Family, train: Problem, fitted: Floats, rows: Problem, eta: Floats, times: Floats
) -> Floats:
    """Rows by times: the chance of the event. NaN in a stratum that `train` lacks."""
    return 1 - survival_curves(family.baselines(train, fitted), eta, rows.strata, times)


def accuracy_at(
    family: Family, followed: Problem, rows: Problem, risks: Floats, times: Floats
) -> dict[str, float]:
    """The Brier score (Graf et al. 1999) and the AUC (Uno et al. 2007) at each time.

    Cases have had the event by then, and all other rows whose state is known are controls.
    """
    scores: dict[str, float] = {}
    weights = censoring_weights(family, followed, rows, times)
    for time, risk, inverse in zip(times, risks.T, weights.T, strict=True):
        has = ~np.isnan(risk)
        case = (rows.y[has, 1] * (rows.y[has, 0] <= time)).astype(np.float64)
        weight = rows.norm_weights[has] / rows.norm_weights[has].sum() * inverse[has]
        brier, auc = _UNKNOWN
        if has.any():
            brier = float(weight @ np.square(case - risk[has]))
            auc = float(area_under_roc(case, risk[None, has], weight)[0])
        scores |= {f"brier_{time:.10g}": brier, f"auc_{time:.10g}": auc}
    return scores


def calibration_slope(family: Family, rows: Problem, eta: Floats) -> tuple[float, float]:
    """The coefficient of the linear predictor when it is fitted again, and its robust error."""
    if np.ptp(eta) <= 1e-12 * np.abs(eta).max() or not family.varies(rows):
        return _UNKNOWN
    column = (eta - rows.norm_weights @ eta)[:, None]
    problem = replace(rows.with_columns(column), offset=None, intercept=not family.ignores_shift)
    return _last_coefficient(family, problem, column)


def calibration_shift(family: Family, rows: Problem, eta: Floats) -> tuple[float, float]:
    """The intercept that the linear predictor lacks at a slope of 1, and its robust error."""
    blank = np.zeros((rows.n, 1))
    problem = replace(rows.with_columns(blank), offset=eta, intercept=True)
    return _last_coefficient(family, problem, blank[:, :0])


def _last_coefficient(family: Family, problem: Problem, column: Floats) -> tuple[float, float]:
    fit = fit_unpenalized(problem, ElasticNet(family=family))
    if not len(fit) or fit.warnings:
        return _UNKNOWN
    eta = fit.linear_predictor(problem.store, problem.offset)[0]
    design = np.hstack([np.ones((problem.n, int(problem.intercept))), column])
    likelihood = family.likelihood(problem)
    information = likelihood.information(eta, design)
    if not np.linalg.det(information) > 0:
        return _UNKNOWN
    influence = likelihood.row_scores(eta, design) @ np.linalg.inv(information)[-1]
    if problem.clusters is not None:
        influence = np.bincount(problem.clusters[:, 0], influence)
    estimate = fit.beta.sum() if column.size else fit.intercept[0]
    return float(estimate), float(np.linalg.norm(influence))


def with_units(problem: Problem, units: Ints | None) -> Problem:
    """The outcomes, with `units` as their clusters."""
    rows = problem.outcomes(np.arange(problem.n))
    return replace(rows, clusters=None if units is None else units[:, None])


def risk_shift(risk: Floats, weights: Floats, observed: float) -> float:
    """The change in every row's log hazard that brings the mean risk to the observed one."""
    from scipy.optimize import brentq

    hazard = -np.log1p(-np.minimum(risk, 1 - 1e-16))

    def excess(shift: float) -> float:
        return float(weights @ -np.expm1(-hazard * np.exp(shift))) - observed

    return float(brentq(excess, -40, 40)) if excess(-40) < 0 < excess(40) else np.nan
