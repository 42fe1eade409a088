"""What the plots of a CV show."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_choice, check_count, check_flag
from hdreg.base.errors import InputError
from hdreg.base.types import Axes, Floats
from hdreg.data.problem import Problem
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots import performance as performance_plots
from hdreg.report.plots.paths import plot_criterion
from hdreg.results.labelled import class_labels
from hdreg.results.paths.cv_record import CVRecord
from hdreg.results.paths.drawing import XVARS, path_axis
from hdreg.selection.measures import MEASURES
from hdreg.solvers.fitter import point_text


def draw_cv(cv: CVRecord, which: str, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """See `CV.plot`."""
    which = check_choice("which", which, _PLOTS)
    draw, responses = _PLOTS[which]
    family = cv.family
    if family.response not in responses:
        suited = [repr(name) for name, (_, kinds) in _PLOTS.items() if family.response in kinds]
        raise InputError(
            f"The {which!r} plot does not apply to the {family.name} family. "
            f"Use one of {', '.join(suited)}."
        )
    known = list(inspect.signature(draw).parameters)[2:]
    for name in options.keys() - known:
        raise TypeError(f"plot({which!r}) has no argument {name!r}. It takes {', '.join(known)}.")
    return draw(cv, ax, **options)


def _curve(cv: CVRecord, ax: Axes | None, xvar: str | None = None) -> Axes:
    path, fitter = cv.solutions, cv.fitter
    xvar = check_choice("xvar", xvar or fitter.parameter, XVARS)
    x = path_axis(path, xvar)
    marks = {
        f"{rule}: {point_text(fitter, path.raw.grid[point])}": x.values[point]
        for rule, point in zip(("min", "1se"), cv.tuning.chosen, strict=True)
    }
    return plot_criterion(
        ax,
        x._replace(log=xvar in ("lambda", "t")),
        cv.tuning.mean,
        ylabel=f"{MEASURES[cv.tuning.measure].label} ± SE",
        marks=marks,
        errors=cv.tuning.error,
        df=path.raw.nonzero_counts(),
        runs=path.count_runs(path.raw),
    )


@forwarding(ViewOptions)
def _coefficients(cv: CVRecord, ax: Axes | None, s: str | None = None, **shown: Any) -> Axes:
    model = cv.model(s) if s is None or isinstance(s, str) else cv.path.at(s)
    return model.plot("coefficients", ax=ax, **shown)


def _roc(cv: CVRecord, ax: Axes | None, s: str | None = None) -> Axes:
    rows, pairs = _pairs(cv, s)
    return _titled(performance_plots.plot_roc(ax, pairs, rows.norm_weights), cv, s)


def _calibration(
    cv: CVRecord, ax: Axes | None, s: str | None = None, bins: int | None = None
) -> Axes:
    rows, pairs = _pairs(cv, s)
    bins = min(max(rows.n // 25, 3), 10) if bins is None else check_count("bins", bins)
    trials = None
    if cv.family.response in _CLASSES:
        trials = np.ones(rows.n) if rows.trials is None else rows.trials
    curves = {
        name: performance_plots.binned_means(*pair, rows.norm_weights, trials, bins)[1]
        for name, pair in pairs.items()
    }
    ax = performance_plots.plot_calibration(ax, curves, "mean" if trials is None else "probability")
    return _titled(ax, cv, s)


def _kaplan_meier(
    cv: CVRecord,
    ax: Axes | None,
    s: str | None = None,
    groups: int = 3,
    bands: bool = True,
    at_risk: bool = True,
) -> Axes:
    problem, risk = cv.tested(s)
    group = performance_plots.equal_groups(
        risk, problem.norm_weights, check_count("groups", groups)
    )
    parts = [problem.outcomes(np.flatnonzero(group == k)) for k in range(group.max() + 1)]
    options = {"bands": check_flag("bands", bands), "at_risk": check_flag("at_risk", at_risk)}
    ax = performance_plots.plot_risk_groups(ax, cv.family, parts, **options)
    return _titled(ax, cv, s)


def _pairs(cv: CVRecord, s: str | None) -> tuple[Problem, dict[str, tuple[Floats, Floats]]]:
    """The tested rows; and their outcomes and predictions, by class if there are several."""
    rows, eta = cv.tested(s)
    predicted = cv.family.mean(eta)
    if rows.y.ndim == 1:
        return rows, {"": (rows.y, predicted)}
    classes = enumerate(class_labels(cv.design))
    return rows, {str(name): (rows.y[:, k], predicted[:, k]) for k, name in classes}


def _titled(ax: Axes, cv: CVRecord, s: str | None) -> Axes:
    ax.set_title(f"Out of fold, at {point_text(cv.fitter, cv.point(s))}", loc="left")
    return ax


_CLASSES = ("binary", "classes")
_MEANS = ("numeric", "count", *_CLASSES)
_PLOTS: dict[str, tuple[Callable[..., Axes], tuple[str, ...]]] = {
    "curve": (_curve, (*_MEANS, "numbers", "ordered", "survival")),
    "coefficients": (_coefficients, (*_MEANS, "numbers", "ordered", "survival")),
    "roc": (_roc, _CLASSES),
    "calibration": (_calibration, (*_MEANS, "numbers")),
    "km": (_kaplan_meier, ("survival",)),
}
