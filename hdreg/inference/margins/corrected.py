"""Margins from a penalised pilot: its own value, and one Newton step along the margin's gradient.

The columns of the variables in question take their debiased steps. Summing such steps over all
the other columns would add up their biases, so those are profiled out in the pilot's own model,
which for a linear model corrects a level by the mean residual.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.debias.debiasing import Debiasing, PilotErrors
from hdreg.inference.debias.pilot import Pilot, PilotFitter
from hdreg.inference.information import ROWS_A_COLUMN, Information
from hdreg.inference.linear.basis import model_basis
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.margins.averages import Averages
from hdreg.inference.margins.bounded import Bounds
from hdreg.inference.margins.delta import Margins


@stored("DebiasingOptions")
class DebiasingOptions:
    """Enough to run the debiased lasso again on the same problem."""

    lambda_: float | None
    nodewise: float
    orthogonal: bool
    tol: float
    max_iter: int
    variance: Variance

    @classmethod
    def of(cls, method: Debiasing) -> "DebiasingOptions":
        fitter = method.fitter
        solving = fitter.tol, fitter.max_iter
        return cls(fitter.lambda_, method.nodewise, method.orthogonal, *solving, method.variance)

    def method(self, problem: Problem, family: Family) -> Debiasing:
        information, solving = Information.of(problem, family), (self.tol, self.max_iter)
        fitter = PilotFitter(family, information, self.lambda_, self.orthogonal, *solving)
        return Debiasing(problem, fitter, self.nodewise, self.orthogonal, self.variance)


class Target(NamedTuple):
    """The margins of one variable.

    Attributes
    ----------
    columns
        Those of all the variables that the margins set or group by.
    is_freed
        The pilot is fitted again without a penalty on them. Otherwise each has the table's score.
    averages
        From a pilot and some rising columns, to the margins with their gradients by those.
    bounds
        Those of means that have any, which take their step on the logit or log scale.
    """

    name: str
    columns: Ints
    is_freed: bool
    averages: Callable[[Pilot, Ints], Averages]
    bounds: Bounds | None


class Corrector:
    """The debiased lasso of a table, for the margins of some targets."""

    def __init__(self, method: Debiasing, targets: Sequence[Target]) -> None:
        self._method = method
        shared = [target.columns for target in targets if not target.is_freed]
        if shared:
            self._columns = np.unique(np.concatenate(shared))
            self._errors = PilotErrors(method, _checked(method.fit_pilot()))
            self._directions = self._errors.directions(self._columns)

    def margins(self, target: Target) -> Margins:
        """Their covariance has a root of the rows' or clusters' parts. See `joined`."""
        columns = target.columns
        if target.is_freed:
            method = self._freed(target)
            self._last = errors = PilotErrors(method, _checked(method.fit_pilot()))
            own = errors.directions(columns)
        else:
            self._last = errors = self._errors
            own = self._directions[:, self._columns.searchsorted(columns)]
        pilot, problem = errors.pilot, errors.method.problem
        model = np.union1d(pilot.problem.free, pilot.point.used_columns())
        every = np.union1d(model, columns)
        averages, is_own = target.averages(pilot, every), np.isin(every, columns)
        by_own = averages.by_columns[:, is_own]
        by_others = np.hstack(
            [averages.by_constants[:, : int(problem.intercept)], averages.by_columns[:, ~is_own]]
        )
        directions, left = np.zeros((problem.n, len(by_own))), by_own.T
        if by_others.any():
            basis = model_basis(problem, every[~is_own], errors.method.family, pilot.curvature)
            directions = basis.vectors @ (by_others @ basis.to_coefficients).T
            left = left - problem.store.take(columns).T @ pilot.curvature.times(directions)
        directions = directions + own @ left
        # A margin that is one coefficient gets that coefficient's standard error.
        standing_for = np.full(len(by_own), -1)
        if len(columns) and not target.is_freed:
            is_level = np.abs(averages.by_constants[:, 0] - 1) < 1e-9
            standing_for = np.where(is_level, -1, columns[np.abs(by_own).argmax(axis=1)])
        covariance, df, _ = errors.of(directions, standing_for)
        unassessed = ~own.any(axis=0)
        covariance.variances[by_own[:, unassessed].any(axis=1)] = np.inf
        value, step, bounds = averages.value, errors.sandwich.scores @ directions, target.bounds
        if bounds is None:
            steps = errors.sandwich.scores @ own
            outward = steps * (
                steps * (pilot.coefficients[columns + problem.intercept] + steps) > 0
            )
            biases = errors.method.selection_bias(pilot, columns, outward)
            assert biases is not None
            return Margins(value + step, covariance, df, biases @ left)
        moved = bounds.moved(value, step)
        ratio = np.maximum(bounds.slope(moved), 1e-100) / np.maximum(bounds.slope(value), 1e-100)
        return Margins(
            moved, covariance.with_variances(covariance.variances * ratio**2), df, 0 * df
        )

    def joined(self, parts: Sequence[Margins]) -> Margins:
        """Of all the targets' margins."""
        estimate, df, allowance = (np.concatenate([part[at] for part in parts]) for at in (0, 2, 3))
        covariances: list[Covariance] = [part.covariance for part in parts]
        return Margins(estimate, self._last.sandwich.joined(covariances), df, allowance)

    def _freed(self, target: Target) -> Debiasing:
        method, problem = self._method, self._method.problem
        size = min(method.family.sample_size(problem), method.fitter.information.rows)
        most, added = int(size / ROWS_A_COLUMN), np.setdiff1d(target.columns, problem.free)
        if len(added) > most:
            raise InputError(
                f"With a penalised pilot, the margins of {target.name!r} need its "
                f"{len(added):,} columns free of the penalty, and these data can bear {most:,}. "
                "Give it fewer interactions or knots."
            )
        free = np.isin(np.arange(problem.p), np.append(problem.free, added))
        return replace(method, problem=replace(problem, unpenalized=free))


def _checked(pilot: Pilot) -> Pilot:
    if pilot.point.warnings:
        raise InputError(
            "These margins would not hold their level, since their pilot fit is in doubt. "
            + pilot.point.warnings[0]
        )
    return pilot
