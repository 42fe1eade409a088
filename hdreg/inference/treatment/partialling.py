"""Removing what selected controls predict, on all the rows."""

from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.glm import Equation
from hdreg.inference.treatment.identification import refuse_reproduced, require_rows
from hdreg.inference.treatment.overlooked import Overlooked, overlooked
from hdreg.inference.treatment.plugin_lasso import select_linear
from hdreg.inference.treatment.study import Partialled, Study

_SEPARATED = 1e-8


def select_each(study: Study, targets: Floats, progress: Progress) -> list[Ints]:
    """The controls of each target. They take turns, to share their cross products."""
    return run_tasks(_select, study, list(targets.T), n_jobs=1, progress=progress, label="Lassos")


def _select(study: Study, target: Floats) -> Ints:
    return select_linear(study.regressions, target, study.candidates, study.clusters)


def union(selections: list[Ints]) -> Ints:
    """The columns that any lasso selected."""
    return np.unique(np.concatenate([NO_COLUMNS, *selections]))


class Controls(NamedTuple):
    """What each equation's lasso selects on all the rows, and what they all overlook.

    With `forward`, every equation holds all of these.
    """

    each: list[Ints]
    overlooked: Overlooked
    forward: bool

    @property
    def shared(self) -> Ints:
        """Those that every equation must hold."""
        return union([*self.each, self.overlooked.columns]) if self.forward else NO_COLUMNS


def choose_controls(
    study: Study, progress: Progress, variance: Variance, *, forward: bool
) -> Controls:
    """For least squares."""
    targets = study.targets()
    each = select_each(study, targets, progress)
    require_rows(study, len(union(each)))
    return Controls(
        each, overlooked(study, study.regressions, targets, union(each), variance), forward
    )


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
    selected = {name: [found] for name, found in zip(study.equations(), controls.each, strict=True)}
    return Partialled(values, len(study.treatments), study.weights, first.span, selected)


def partial_out_glm(
    study: Study, variance: Variance, *, forward: bool
) -> tuple[Partialled, Floats, Controls]:
    """Double selection for a GLM (Belloni, Chernozhukov and Wei 2016).

    The response's lasso leaves the treatments unpenalised, and theirs use its working weights.
    Also returns the linear predictor, and the controls.
    """
    free = np.concatenate([study.free, study.treatments])
    equation = Equation(study, study.family, study.y, study.weights, study.offset, free)
    selections, missed = [NO_COLUMNS] * (1 + len(study.treatments)), Overlooked()
    if len(study.candidates):
        first = equation.select()
        at = equation.expand(equation.fit(first))
        weighted = ColumnView(study.X, at.regressions.weights, study.free)
        targets = np.column_stack([at.target, study.X.take(study.treatments)])
        others = [
            select_linear(weighted, d, study.candidates, study.clusters) for d in targets.T[1:]
        ]
        selections = [first, *others]
        require_rows(study, len(union(selections)))
        missed = overlooked(study, weighted, targets, union(selections), variance)
    chosen = Controls(selections, missed, forward)
    controls = union([*selections, chosen.shared])
    unweighted = ColumnView(study.X, study.weights, study.free)
    treatments = study.X.take(study.treatments)
    plain = least_squares(unweighted, treatments, controls).residuals
    refuse_reproduced(study, study.treatments, plain, treatments, "the selected controls")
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
        {name: [found] for name, found in zip(study.equations(), selections, strict=True)},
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
