"""Measures of prediction, from the linear predictor at each of m points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.quantile import check_loss, quantile_of
from hdreg.selection.concordance import area_under_roc, concordance
from hdreg.solvers.fitter import Fitter, Fold, Stretch

_SMALLEST_PROBABILITY = 1e-5


def _row_average(values: Floats, rows: Problem) -> Floats:
    """Errors of classes are summed."""
    return (values.sum(axis=-1) if rows.y.ndim == 2 else values) @ rows.norm_weights


def _squared_error(family: Family, rows: Problem, eta: Floats) -> Floats:
    return _row_average(np.square(rows.y - family.mean(eta)), rows)


def _absolute_error(family: Family, rows: Problem, eta: Floats) -> Floats:
    return _row_average(np.abs(rows.y - family.mean(eta)), rows)


def _check(family: Family, rows: Problem, eta: Floats) -> Floats:
    return _row_average(check_loss(family, rows.y - family.mean(eta)), rows)


def _deviance(family: Family, rows: Problem, eta: Floats) -> Floats:
    return family.deviance(rows, eta)


def _misclassified(family: Family, rows: Problem, eta: Floats) -> Floats:
    likeliest = family.likeliest(eta)
    if rows.y.ndim == 2:
        return (1 - rows.y[np.arange(rows.n), likeliest]) @ rows.norm_weights
    return np.minimum(np.abs(rows.y - likeliest), 1) @ rows.norm_weights  # y may be a proportion


def _brier(family: Family, rows: Problem, eta: Floats) -> Floats:
    """The squared error of each trial, also when a row holds several."""
    return _squared_error(family, rows, eta) + _row_average(rows.y * (1 - rows.y), rows)


def _auc(family: Family, rows: Problem, eta: Floats) -> Floats:
    """For several classes, the mean of each one's area against the rest."""
    if rows.y.ndim == 1:
        rises = np.diff(family.mean(np.array([-2.0, -1.0])))[0] > 0
        return area_under_roc(rows.y, eta if rises else -eta, rows.norm_weights)
    chances = family.mean(eta)
    present = np.flatnonzero(rows.y.any(axis=0))
    return np.mean(
        [area_under_roc(rows.y[:, k], chances[..., k], rows.norm_weights) for k in present], 0
    )


def _harrell(family: Family, rows: Problem, eta: Floats) -> Floats:
    """A row with a competing event outlasts every event (Wolbers et al. 2009)."""
    if family.response == "ordered":
        return concordance(-rows.y, np.ones(rows.n), eta, rows.norm_weights)
    time, competing = rows.y[:, 0], family.competing_events(rows)
    if competing is not None:
        time = np.where(competing > 0, np.inf, time)
    return concordance(
        time, rows.y[:, 1], eta, rows.norm_weights, rows.strata, family.start_times(rows)
    )


class Measure(NamedTuple):
    """A measure, its name on an axis, and the kinds of response that it suits."""

    compute: Callable[[Family, Problem, Floats], Floats]
    label: str
    responses: tuple[str, ...]
    sign: int = 1
    """-1 when more is better."""


_CLASSES = ("binary", "classes")
_MEANS = ("numeric", "numbers", "count", *_CLASSES)
MEASURES = {
    "mse": Measure(_squared_error, "Mean squared error", _MEANS),
    "mae": Measure(_absolute_error, "Mean absolute error", _MEANS),
    "check": Measure(_check, "Mean check loss", ("numeric",)),
    "deviance": Measure(_deviance, "Deviance", (*_MEANS, "ordered", "survival")),
    "class": Measure(_misclassified, "Misclassification rate", (*_CLASSES, "ordered")),
    "brier": Measure(_brier, "Brier score", _CLASSES),
    "auc": Measure(_auc, "Area under the ROC curve", _CLASSES, -1),
    "C": Measure(_harrell, "Concordance", ("ordered", "survival"), -1),
}


def check_measure(type_measure: str | None, fitter: Fitter) -> str:
    """The name of the measure that a user asked for, or of the method's own."""
    if type_measure is None or (isinstance(type_measure, str) and type_measure == "default"):
        return fitter.default_measure
    name = check_choice("type_measure", type_measure, MEASURES)
    family = fitter.family
    if family.response not in MEASURES[name].responses:
        suited = [repr(other) for other, m in MEASURES.items() if family.response in m.responses]
        raise InputError(
            f"type_measure={name!r} does not apply to the {family.name} family. "
            f"Use one of {', '.join(suited)}."
        )
    return name


class FoldScorer:
    """Scores stretches of one fold's path on its test rows, on the scale of R's cv.glmnet."""

    def __init__(self, problem: Problem, family: Family, measure: str, fold: Fold) -> None:
        self._problem, self._family, self._measure, self._fold = problem, family, measure, fold
        self._test = problem.outcomes(fold.test)
        self.weight = float(problem.norm_weights[fold.test].sum())

    def __call__(self, stretch: Stretch) -> Floats:
        """The measure at each point. NaN means that it is undefined on this fold."""
        family, measure, eta = self._family, self._measure, stretch.eta
        if measure == "deviance" and family.response == "survival":
            return self._partial_likelihood_gain(stretch)
        if measure != "C" and family.response == "ordered":
            problem, train = self._problem, self._fold.train
            family = family.given(problem, training_predictor(problem, train, stretch), train)
        if measure == "deviance" and family.name in ("binomial", "multinomial"):
            return self._bounded_deviance(eta)
        if measure == "mae" and family.response == "binary":
            chances = family.mean(eta)
            return 2 * (self._test.y * (1 - 2 * chances) + chances) @ self._test.norm_weights
        if measure == "mse" and family.response == "binary":  # both classes count
            return 2 * _brier(family, self._test, eta)
        values = MEASURES[measure].compute(family, self._test, eta)
        # A prediction outside the family's range is infinitely bad, not undefined.
        return values if MEASURES[measure].sign < 0 else np.fmin(values, np.inf)

    def _bounded_deviance(self, eta: Floats) -> Floats:
        """With probabilities held away from 0 and 1, so that one row cannot decide the choice."""
        y, chances = self._test.y, self._family.mean(eta)
        chances = np.clip(chances, _SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY)
        halves = special.rel_entr(y, chances)
        if y.ndim == 1:
            halves += special.rel_entr(1 - y, 1 - chances)
        return 2 * _row_average(halves, self._test)

    def _partial_likelihood_gain(self, stretch: Stretch) -> Floats:
        """What the test rows add to the deviance (Verweij and van Houwelingen 1993)."""
        problem, (train, test) = self._problem, self._fold
        eta = np.zeros((len(stretch.path), problem.n))
        eta[:, train] = training_predictor(problem, train, stretch)
        eta[:, test] = stretch.eta
        part, weight = self._family.deviance(problem.outcomes(train), eta[:, train]), self.weight
        if len(train) + len(test) < problem.n:  # the other rows have no part in this split
            both = np.union1d(train, test)
            weight /= problem.norm_weights[both].sum()
            problem, eta = problem.outcomes(both), eta[:, both]
        return (self._family.deviance(problem, eta) - (1 - weight) * part) / weight


def training_predictor(problem: Problem, train: Ints, stretch: Stretch) -> Floats:
    """A fold's linear predictor on the rows that it was fitted on."""
    rows = problem.rows(train)
    return stretch.path.linear_predictor(rows.store, rows.offset)


def average_folds(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean over folds (rows) and its standard error. Folds with NaN are left out."""
    usable = ~np.isnan(values).any(axis=1)
    values, count = values[usable], int(usable.sum())
    unknown = np.full(values.shape[1], np.nan)
    if count == 0:
        return unknown, unknown
    normalised = weights[usable] / weights[usable].sum()
    with np.errstate(invalid="ignore", over="ignore"):
        mean = normalised @ values
        variance = np.fmin(normalised @ np.square(values - mean), np.inf)
    return mean, np.sqrt(variance / (count - 1)) if count > 1 else unknown


_REPORTED = {
    "numeric": ("mse", "r2", "deviance"),
    "numbers": ("mse", "r2"),
    "count": ("mse", "r2", "deviance"),
    "binary": ("deviance", "auc", "brier"),
    "classes": ("deviance", "auc", "brier"),
    "ordered": ("deviance", "c"),
    "survival": ("deviance", "c"),
}


def squared_deviations(rows: Problem) -> Floats:
    """Each row's squared distance from the mean response."""
    return np.square(rows.y - rows.norm_weights @ rows.y).reshape(rows.n, -1).sum(axis=1)


def performance(family: Family, rows: Problem, eta: Floats) -> dict[str, float]:
    """The measures that are reported for one model. NaN means undefined on these rows."""
    scores: dict[str, float] = {}
    for name in _REPORTED[family.response] if quantile_of(family) == 0.5 else ("check",):
        if name == "r2":
            variance = float(squared_deviations(rows) @ rows.norm_weights)
            scores[name] = 1 - scores["mse"] / variance if np.ptp(rows.y, axis=0).any() else np.nan
        elif name != "deviance" or not family.least_squares:  # there it is the mse
            measure = MEASURES["C" if name == "c" else name]
            scores[name] = float(measure.compute(family, rows, eta[None])[0])
    return scores
