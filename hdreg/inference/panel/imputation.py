"""The effect on the treated by imputation (Borusyak, Jaravel and Spiess 2024; Gardner 2022).

Fixed effects and controls are fitted to the untreated rows, and what they leave of the treated
rows is averaged. An omitted control biases that by its coefficient times its imbalance: its own
difference-in-differences. So controls are selected twice, once for each of those factors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import Problem, as_store
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView, Regressors, Span
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.linear.fixed_effects import FixedEffects
from hdreg.inference.panel.adoption import Adoption
from hdreg.inference.panel.averages import Averages, FirstStep
from hdreg.inference.panel.comparable import Comparable
from hdreg.inference.panel.events import EventTimes, event_times
from hdreg.inference.treatment.forward_search import forward_search
from hdreg.inference.treatment.plugin_lasso import select_linear
from hdreg.inference.treatment.prepare import own_columns

_MOST_ADDED = 10


class Selection(NamedTuple):
    """The controls by their part.

    Attributes
    ----------
    for_response, for_timing, added
        What each lasso selects, and what the forward search adds.
    after_only
        Those that vary only among treated rows, and so cannot be told from the effect.
    """

    free: Ints
    candidates: Ints
    after_only: Ints
    for_response: Ints = NO_COLUMNS
    for_timing: Ints = NO_COLUMNS
    added: Ints = NO_COLUMNS

    @property
    def selected(self) -> Ints:
        return np.unique(np.concatenate([self.for_response, self.for_timing, self.added]))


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
    treated, weights = adoption.treated[kept], problem.relative_weights[kept]
    with ProgressBar(4, "Imputation", progress) as bar:
        values = own_columns(problem, np.flatnonzero(kept)) if len(controls) else None
        if values is not None:
            effects.remove(values)
        X = Regressors(as_store(np.empty((len(treated), 0)) if values is None else values))
        y, free = (
            effects.residuals(problem.y_less_offset[kept]),
            np.intersect1d(problem.free, controls),
        )
        if not y.any():
            raise InputError(
                "The response is collinear with the fixed effects: it does not vary within them. "
                "Absorb a coarser factor."
            )
        bar.advance()
        selection = Selection(free, NO_COLUMNS, NO_COLUMNS)
        untreated = everyone = ColumnView(X, effects.weights, free)
        if len(controls):
            everyone = ColumnView(X, weights, free)
            is_idle = is_collinear(untreated.whole_squares, everyone.whole_squares)
            after_only = controls[is_idle[controls] & (everyone.whole_squares[controls] > 0)]
            _refuse_after_only(np.intersect1d(after_only, free), labels)
            candidates = np.setdiff1d(controls, np.union1d(free, after_only))
            selection = Selection(free, candidates, after_only)
        if len(selection.candidates):
            targets = y, _timing(effects, treated, weights)
            selection = _select(
                selection, (untreated, everyone), targets, effects, variance, forward
            )
        bar.advance()
        step = FirstStep(
            effects, *_fit(untreated, everyone, y, selection, labels), treated, weights, variance
        )
        del y
        df_resid = int((~treated).sum()) - effects.rank - step.controls.shape[1]
        if df_resid < 1:
            raise InputError(
                f"The fixed effects and controls fit all {(~treated).sum():,} untreated rows "
                "exactly, which leaves nothing to measure the noise by. Use more units or periods."
            )
        average = step.averages(treated.view(np.int8))
        bar.advance()
        is_timed = adoption.is_adopted and adoption.period.is_ordered
        events = event_times(step, adoption, kept) if is_timed else None
    residuals = step.centred(treated.view(np.int8))
    return Imputation(average, events, selection, residuals, df_resid + int(treated.sum()) - 1)


def _timing(effects: FixedEffects, treated: Bools, weights: Floats) -> Floats:
    """The estimate's weights on the rows, whose product with a control is its imbalance."""
    on_effects = effects.solve(effects.group_sums(treated.view(np.int8), weights)[:, 1:])
    return np.where(treated, 1.0, -effects.at(on_effects)[:, 0])


def _select(
    selection: Selection,
    views: tuple[ColumnView, ColumnView],
    targets: tuple[Floats, Floats],
    effects: FixedEffects,
    variance: Variance,
    forward: bool,
) -> Selection:
    """For the response on the untreated rows, and for the timing of treatment on all."""
    candidates, clusters, equations = (
        selection.candidates,
        variance.ways,
        zip(views, targets, strict=True),
    )
    for_response, for_timing = (select_linear(*one, candidates, clusters) for one in equations)
    selected = wider = np.union1d(for_response, for_timing)
    most = (int(np.count_nonzero(effects.weights)) - effects.rank - len(selection.free)) // 2
    for view, target in zip(views, targets, strict=True) if forward else ():
        room = min(most - len(wider), _MOST_ADDED)
        wider = np.union1d(wider, forward_search(view, target, wider, candidates, clusters, room))
    added = np.setdiff1d(wider, selected)
    return selection._replace(for_response=for_response, for_timing=for_timing, added=added)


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
