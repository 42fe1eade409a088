"""Removing what selected controls predict, on all the rows."""

from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.estimates import solve
from hdreg.inference.treatment.forward_search import forward_search, needs_all
from hdreg.inference.treatment.glm import Equation
from hdreg.inference.treatment.identification import refuse_collinear, require_rows
from hdreg.inference.treatment.plugin_lasso import sample_size, select_linear
from hdreg.inference.treatment.study import Partialled, Study

_SEPARATED = 1e-8
_PLENTIFUL = 10
"""With this many rows or events a control, using them all widens an interval by about 5%."""
_HARMLESS_SHIFT = 0.5
"""A bias of this many standard errors takes a test at 5% to 8%."""


def select_each(study: Study, targets: Floats, progress: Progress) -> list[Ints]:
    """The controls of each target. They take turns, to share their cross products."""
    return run_tasks(_select, study, list(targets.T), n_jobs=1, progress=progress, label="Lassos")


def _select(study: Study, target: Floats) -> Ints:
    return select_linear(study.regressions, target, study.candidates, study.clusters)


def union(selections: list[Ints]) -> Ints:
    """The columns that any lasso selected."""
    return np.unique(np.concatenate([NO_COLUMNS, *selections]))


class Controls(NamedTuple):
    """What each equation's lasso selects on all the rows, and what the forward search adds.

    With `forward`, every equation holds all of these. Without it, `shift` is the standard errors by
    which that would move an estimate, or 0 if it is harmless.
    """

    each: list[Ints]
    added: Ints = NO_COLUMNS
    forward: bool = False
    shift: float = 0.0

    @property
    def shared(self) -> Ints:
        """Those that every equation must hold."""
        return union([*self.each, self.added]) if self.forward else NO_COLUMNS


def choose_controls(
    study: Study, progress: Progress, variance: Variance, *, forward: bool
) -> Controls:
    """For least squares."""
    targets = study.targets()
    each = select_each(study, targets, progress)
    return _searched(study, study.regressions, targets, each, variance, study.n, forward)


def _searched(
    study: Study,
    view: ColumnView,
    targets: Floats,
    each: list[Ints],
    variance: Variance,
    size: int,
    forward: bool,
) -> Controls:
    """Search on from the lassos. `size` counts the rows or the events."""
    selected = wider = union(each)
    require_rows(study, len(selected))
    n_responses = targets.shape[1] - (len(study.instruments) or len(study.treatments))
    for target in targets.T[n_responses:]:
        size = min(size, sample_size(study.weights, target, study.clusters))
        room = (min(size, study.n - study.absorbed) - len(study.free)) // 2 - len(wider)
        more = forward_search(view, target, wider, study.candidates, study.clusters, room)
        wider = np.union1d(wider, more)
    most = min(size / _PLENTIFUL, (study.n - study.absorbed) / _PLENTIFUL, study.dense_columns)
    is_plentiful = len(wider) < len(study.candidates) <= most
    if is_plentiful and needs_all(view, targets, n_responses, wider, study.candidates):
        wider = study.candidates
    added = np.setdiff1d(wider, selected)
    if forward or not len(added):
        return Controls(each, added, forward)
    estimates = []
    for controls in (selected, wider):
        residuals = least_squares(view, targets, controls).residuals
        partialled = Partialled(residuals, len(study.treatments), view.weights, None, {})
        try:
            estimates.append(solve(study, partialled, variance))
        except InputError:  # the analysis itself names the cause
            return Controls(each, added)
    moved, errors = np.abs(estimates[1].coef - estimates[0].coef), estimates[0].errors.se
    shift = float(np.divide(moved, errors, np.zeros_like(errors), where=errors > 0).max())
    return Controls(each, added, shift=shift * (shift > _HARMLESS_SHIFT))


def partial_out(study: Study, controls: Controls, *, double: bool) -> Partialled:
    """Residuals on each equation's own controls or, if `double`, on those of all the equations."""
    regressions, values = study.regressions, study.targets()
    if double or controls.forward:
        first = least_squares(regressions, values, union([*controls.each, controls.shared]))
        values = first.residuals
    else:
        for at in reversed(range(len(controls.each))):
            first = least_squares(regressions, values[:, at], controls.each[at])
            values[:, at] = first.residuals
    selected = {name: [own] for name, own in zip(study.equations(), controls.each, strict=True)}
    return Partialled(values, len(study.treatments), study.weights, first.span, selected)


def partial_out_glm(
    study: Study, variance: Variance, *, forward: bool
) -> tuple[Partialled, Floats, Controls]:
    """Double selection for a GLM (Belloni, Chernozhukov and Wei 2016).

    The response's lasso leaves the treatments unpenalised, and theirs use its working weights.
    Also returns the linear predictor, and the controls.
    """
    equation = Equation(study, study.family, study.y, study.weights, study.offset, study.treatments)
    chosen = Controls([NO_COLUMNS] * (1 + len(study.treatments)), forward=forward)
    if len(study.candidates):
        first = equation.select()
        at = equation.expand(equation.fit(first, firth=True))
        weighted = ColumnView(study.X, at.regressions.weights, study.free)
        targets = np.column_stack([at.target, study.X.take(study.treatments)])
        others = [
            select_linear(weighted, d, study.candidates, study.clusters) for d in targets.T[1:]
        ]
        each = [first, *others]
        chosen = _searched(study, weighted, targets, each, variance, equation.size, forward)
    controls = union([*chosen.each, chosen.shared])
    unweighted = ColumnView(study.X, study.weights, study.free)
    treatments = study.X.take(study.treatments)
    plain = least_squares(unweighted, treatments, controls).residuals
    refuse_collinear(study, study.treatments, plain, treatments, "the selected controls")
    final = equation.fit(controls)
    target = equation.expand(final).target
    weighted = ColumnView(study.X, final.weights, study.free)
    fit = least_squares(
        weighted, np.column_stack([target, study.X.take(study.treatments)]), controls
    )
    _refuse_separation(study, plain, fit.residuals[:, 1:], final.weights)
    partialled = Partialled(
        fit.residuals,
        len(study.treatments),
        final.weights,
        fit.span,
        {name: [own] for name, own in zip(study.equations(), chosen.each, strict=True)},
    )
    return partialled, final.eta, chosen


def _refuse_separation(study: Study, plain: Floats, weighted: Floats, weights: Floats) -> None:
    """An infinite estimate leaves a treatment almost none of its information."""
    mean = np.average(study.y, weights=study.weights)
    usual = study.family.information(study.family.link(np.array([mean])))
    before = plain.T @ (usual * study.weights[:, None] * plain)
    after = weighted.T @ (weights[:, None] * weighted)
    lost = np.diag(np.linalg.pinv(before, hermitian=True)) < _SEPARATED * np.diag(
        np.linalg.pinv(after, 1e-300, hermitian=True)
    )
    if lost.any():
        names = list_some(study.labels[j] for j in study.treatments[lost])
        raise InputError(
            f"The treatment {names}, with the controls, predicts {study.response!r} perfectly in "
            "some rows, as when one arm has no events, so its ratio has no finite estimate. Merge "
            "rare levels, or use family='gaussian' for a difference in means."
        )
