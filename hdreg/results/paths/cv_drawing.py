"""What the plots of a CV show."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from hdreg.base.calls import forwarding
from hdreg.base.checks import check_choice, check_count, check_flag
from hdreg.base.errors import InputError
from hdreg.base.types import Axes, Floats
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots import performance as performance_plots
from hdreg.report.plots.paths import plot_criterion
from hdreg.results.fitted import point_text
from hdreg.results.paths.drawing import XVARS, path_axis
from hdreg.results.paths.tuning import Tuning
from hdreg.selection.measures import MEASURES


def draw_cv(cv: Tuning, which: str, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """See `CV.plot`."""
    which = check_choice("which", which, _PLOTS)
    draw, responses = _PLOTS[which]
    family = cv.path._family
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


def _curve(cv: Tuning, ax: Axes | None, xvar: str | None = None) -> Axes:
    path, fitter = cv.path, cv.path._fitter
    xvar = check_choice("xvar", xvar or fitter.parameter, XVARS)
    x = path_axis(path, xvar)
    marks = {
        f"{rule}: {point_text(fitter, path._raw.grid[point])}": x.values[point]
        for rule, point in zip(("min", "1se"), cv._chosen, strict=True)
    }
    return plot_criterion(
        ax,
        x._replace(log=xvar in ("lambda", "t")),
        cv.cvm,
        ylabel=f"{MEASURES[cv.type_measure].label} ± SE",
        marks=marks,
        errors=cv.cvsd,
        df=path.df,
        runs=path._count_runs(path._raw),
    )


@forwarding(ViewOptions)
def _coefficients(cv: Tuning, ax: Axes | None, s: str | None = None, **shown: Any) -> Axes:
    return cv.at(s).plot("coefficients", ax=ax, **shown)


def _roc(cv: Tuning, ax: Axes | None, s: str | None = None) -> Axes:
    weights = cv.path._design.problem.shares
    return _titled(performance_plots.plot_roc(ax, _pairs(cv, s), weights), cv, s)


def _calibration(
    cv: Tuning, ax: Axes | None, s: str | None = None, bins: int | None = None
) -> Axes:
    problem = cv.path._design.problem
    bins = min(max(problem.n // 25, 3), 10) if bins is None else check_count("bins", bins)
    trials = None
    if cv.path._family.response in _CLASSES:
        trials = np.ones(problem.n) if problem.trials is None else problem.trials
    curves = {
        name: performance_plots.binned_means(*pair, problem.shares, trials, bins)[1]
        for name, pair in _pairs(cv, s).items()
    }
    ax = performance_plots.plot_calibration(ax, curves, "mean" if trials is None else "probability")
    return _titled(ax, cv, s)


def _kaplan_meier(
    cv: Tuning,
    ax: Axes | None,
    s: str | None = None,
    groups: int = 3,
    bands: bool = True,
    at_risk: bool = True,
) -> Axes:
    problem, risk = cv.path._design.problem, cv.predict_oof(s, "link").to_numpy()
    group = performance_plots.equal_groups(risk, problem.shares, check_count("groups", groups))
    parts = [problem.outcomes(np.flatnonzero(group == k)) for k in range(group.max() + 1)]
    options = {"bands": check_flag("bands", bands), "at_risk": check_flag("at_risk", at_risk)}
    ax = performance_plots.plot_risk_groups(ax, cv.path._family, parts, **options)
    return _titled(ax, cv, s)


def _pairs(cv: Tuning, s: str | None) -> dict[str, tuple[Floats, Floats]]:
    """Outcomes and their out-of-fold predictions, by class if there are several."""
    y, predicted = cv.path._design.problem.y, cv.predict_oof(s)
    if y.ndim == 1:
        return {"": (y, predicted.to_numpy())}
    return {str(name): (y[:, k], c.to_numpy()) for k, (name, c) in enumerate(predicted.items())}


def _titled(ax: Axes, cv: Tuning, s: str | None) -> Axes:
    point = point_text(cv.path._fitter, cv.path._raw.grid[cv._position(s)])
    ax.set_title(f"Out of fold, at {point}", loc="left")
    return ax


_CLASSES = ("binary", "classes")
_MEANS = ("numeric", "count", *_CLASSES)
_PLOTS: dict[str, tuple[Callable[..., Axes], tuple[str, ...]]] = {
    "curve": (_curve, (*_MEANS, "numbers", "survival")),
    "coefficients": (_coefficients, (*_MEANS, "numbers", "survival")),
    "roc": (_roc, _CLASSES),
    "calibration": (_calibration, (*_MEANS, "numbers")),
    "km": (_kaplan_meier, ("survival",)),
}
