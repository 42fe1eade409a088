"""The effect on the treated by imputation (Borusyak, Jaravel and Spiess 2024; Gardner 2022).

Fixed effects and controls are fitted to the untreated rows, and what they leave of the treated
rows is averaged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats, Ints, Progress
from hdreg.data.problem import Problem, as_store
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView, Regressors, Span
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.panel.adoption import Adoption
from hdreg.inference.panel.averages import Averages, FirstStep
from hdreg.inference.panel.comparable import Comparable
from hdreg.inference.panel.events import EventTimes, event_times
from hdreg.inference.panel.selection import Selection, select_controls
from hdreg.inference.treatment.prepare import own_columns


class Imputation(NamedTuple):
    """`residuals` are about the first step, and for treated rows about the average effect too."""

    average: Averages
    events: EventTimes | None
    selection: Selection
    residuals: Floats
    df_resid: int


def impute(
    problem: Problem,
    adoption: Adoption,
    comparable: Comparable,
    controls: Ints,
    variance: Variance,
    labels: Sequence[str],
    *,
    forward: bool,
    progress: Progress,
) -> Imputation:
    """Estimate the average effect and the event study. The problem's columns may be overwritten."""
    kept, effects = comparable.kept, comparable.effects
    treated = adoption.treated if kept.all() else adoption.treated[kept]
    is_even = problem.weights is None
    weights = np.broadcast_to(1.0, len(treated)) if is_even else problem.relative_weights[kept]
    with ProgressBar(4, "Imputation", progress) as bar:
        X = np.empty((len(treated), 0))
        if len(controls):
            effects.remove(X := own_columns(problem, np.flatnonzero(kept)))
        if not (y := effects.residuals(problem.y_less_offset[kept])).any():
            raise InputError(
                "The response is collinear with the fixed effects: it does not vary within them. "
                "Absorb a coarser factor."
            )
        bar.advance()
        free = np.intersect1d(problem.free, controls)
        views = _view(X, effects.weights, free), _view(X, weights, free)
        selection = _sort_controls(*views, controls, labels)
        if len(selection.candidates):
            selection = select_controls(
                selection, views, y, treated, effects, variance.ways, forward=forward
            )
        bar.advance()
        span, y = _fit(*views, y, selection, labels)
        del views  # they hold vectors of their own
        step = FirstStep(effects, span, y, treated, weights, variance)
        if (df_resid := len(y) - effects.rank - span.shape[1]) <= treated.sum():
            raise InputError(
                f"The fixed effects and controls fit all {(~treated).sum():,} untreated rows "
                "exactly, which leaves nothing to measure the noise by. Use more units or periods."
            )
        average = step.averages(treated.view(np.int8))
        bar.advance()
        is_timed = adoption.is_adopted and adoption.period.is_ordered
        events = event_times(step, adoption, kept) if is_timed else None
    return Imputation(average, events, selection, step.centred(treated.view(np.int8)), df_resid - 1)


def _view(X: Floats, weights: Floats, free: Ints) -> ColumnView:
    squares = np.append(np.einsum("i,ij,ij->j", weights, X, X), weights.sum())  # without a copy
    return ColumnView(Regressors(as_store(X)), weights, free, squares)


def _sort_controls(
    untreated: ColumnView, everyone: ColumnView, controls: Ints, labels: Sequence[str]
) -> Selection:
    """Into the free ones, the candidates, and those that the untreated rows know nothing of."""
    free, squares = untreated.free, everyone.whole_squares[controls]
    after_only = controls[is_collinear(untreated.whole_squares[controls], squares) & (squares > 0)]
    _refuse_after_only(np.intersect1d(after_only, free), labels)
    return Selection(free, np.setdiff1d(controls, np.union1d(free, after_only)), after_only)


def _fit(
    untreated: ColumnView,
    everyone: ColumnView,
    y: Floats,
    selection: Selection,
    labels: Sequence[str],
) -> tuple[Span, Floats]:
    """The controls' basis and the residuals. Untreated rows must determine all the fit."""
    if not len(selection.free) + len(selection.selected):
        return Span(untreated.X, NO_COLUMNS, np.zeros((0, 0))), y
    span, _, residuals = least_squares(untreated, y, selection.selected)
    if span.shape[1] < (whole := everyone.span(selection.selected)).shape[1]:
        _refuse_after_only(span.columns[whole.white.any(axis=1) & ~span.white.any(axis=1)], labels)
    return span, residuals


def _refuse_after_only(columns: Ints, labels: Sequence[str]) -> None:
    if len(columns):
        raise InputError(
            f"The control {list_some(labels[j] for j in columns)} is collinear with the fixed "
            "effects and the other controls in the untreated rows, and not in the treated ones, so "
            "it cannot be told from the effect. Leave it out."
        )
