"""The debiased lasso: one Newton step for each coefficient, from a pilot fit along its score.

A nodewise score is only nearly orthogonal to the other columns, so the pilot's shrinkage leaks
into every estimate. An orthogonal score has the pilot's own columns projected out of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.debias.pilot import Pilot, PilotFitter
from hdreg.inference.debias.scores import NodewiseScores, Projections
from hdreg.inference.findings import two_sided
from hdreg.inference.projection import model_basis
from hdreg.inference.variances import Covariance, Sandwich, Variance
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.options import universal_lambda

_NODEWISE_SHARE = 0.7
_ROWS_A_COLUMN = 4
_MOST_TO_INVERT = 2000
_BLOCK = 128
_CLEAR = 0.05
"""A column is clear when Bonferroni's rule finds it at this level, whatever the table's own."""
_MOST_ROUNDS = 10
MOST_COVARIANCE_CELLS = 2**25


class Corrections(NamedTuple):
    """For each coefficient: the step from the pilot, its standard error and its test's df.

    One that cannot be assessed has an infinite error. It is `reproduced` if other columns are the
    cause. `capped` marks the nodewise fits that stopped at a larger lambda.
    """

    step: Floats
    se: Floats
    df: Floats
    reproduced: Bools
    kkt: Floats
    capped: Bools
    covariance: Covariance | None


def is_tall(problem: Problem) -> bool:
    """Whether the rows are so many that scores need no penalty, and leave no bias."""
    return _ROWS_A_COLUMN * problem.p <= problem.n and problem.p <= _MOST_TO_INVERT


def default_nodewise(problem: Problem) -> float:
    return 0.0 if is_tall(problem) else _NODEWISE_SHARE * universal_lambda(problem.n, problem.p)


def keeps_covariance(problem: Problem, variance: Variance, n_columns: int) -> bool:
    """Whether there is room for the covariance of so many nodewise estimates."""
    parts = variance.counts[0] if len(variance.counts) == 1 else problem.n
    return parts * n_columns <= MOST_COVARIANCE_CELLS


@dataclass(frozen=True, eq=False)
class Debiasing:
    """The method on one problem. `nodewise` is the scores' lambda."""

    problem: Problem
    fitter: PilotFitter
    nodewise: float
    orthogonal: bool
    variance: Variance

    @property
    def family(self) -> Family:
        return self.fitter.family

    def fit_pilot(self) -> Pilot:
        """With orthogonal scores, clear columns are freed of the penalty, and the rest tried again.

        Their shrinkage would otherwise stay in the residuals, and hide weaker columns.
        """
        problem, pilot = self.problem, self.fitter.fit(self.problem)
        level = _CLEAR / max(problem.p - len(problem.free), 1)
        most = len(problem.free) + self.family.sample_size(problem) / _ROWS_A_COLUMN
        for _ in range(_MOST_ROUNDS if self.orthogonal and pilot.is_penalised else 0):
            columns = np.setdiff1d(pilot.point.used_columns(), pilot.problem.free)
            if not len(columns):
                break
            found = self.correct(pilot, columns, joint=False)
            estimate = pilot.point.beta.toarray()[columns, 0] + found.step
            clear = columns[two_sided(estimate, found.se, found.df) < level]
            free = np.isin(np.arange(problem.p), np.append(pilot.problem.free, clear))
            if not len(clear) or free.sum() > most:
                break
            try:
                freed = self.fitter.fit(replace(problem, unpenalized=free))
            except InputError:  # the clear columns separate the outcomes
                break
            if len(freed.point.warnings) > len(pilot.point.warnings):
                break
            pilot = freed
        return pilot

    def correct(
        self,
        pilot: Pilot,
        columns: Ints,
        *,
        joint: bool = True,
        n_jobs: int | None = 1,
        progress: Progress = False,
    ) -> Corrections:
        """Of some rising columns, where -1 is the intercept. `joint` asks for their covariance."""
        errors, centred = _Errors(self, pilot), self.family.is_centred(self.problem)
        if self.nodewise == 0:
            [whole] = run_tasks(_by_inverse, errors, [columns], n_jobs=n_jobs, progress=progress)
            return whole
        scoring = NodewiseScores.of(
            self.problem, pilot.weights, centred, self.nodewise, self.fitter.max_iter
        )
        slopes = columns[columns >= 0]
        blocks = [columns[:1]] if columns[0] < 0 else []
        blocks += [slopes[start : start + _BLOCK] for start in range(0, len(slopes), _BLOCK)]
        shared = (
            errors,
            scoring,
            joint and keeps_covariance(self.problem, self.variance, len(columns)),
        )
        parts = run_tasks(
            _by_nodewise, shared, blocks, n_jobs=n_jobs, progress=progress, label="Columns"
        )
        arrays = [np.concatenate([part[at] for part in parts]) for at in range(6)]
        return Corrections._make([*arrays, errors.joined([part.covariance for part in parts])])


class _PilotModel:
    """The span of the intercept, the unpenalised columns and those that the pilot uses."""

    def __init__(self, pilot: Pilot, family: Family) -> None:
        problem = pilot.problem
        columns = np.append(problem.free, np.setdiff1d(pilot.point.used_columns(), problem.free))
        require_memory(
            40 * problem.n * len(columns),
            "Projecting out the pilot's columns",
            "Use fewer unpenalized terms, or scores='nodewise' with vcov='classical'.",
        )
        basis = model_basis(problem, columns, family, pilot.weights)
        values, axes = np.linalg.eigh(pilot.likelihood.information(pilot.eta, basis.vectors))
        kept = values > 1e-10 * values.max(initial=0)
        whiten = axes[:, kept] / np.sqrt(values[kept])
        self.vectors = basis.vectors @ whiten
        self._curved = pilot.curvature.times(self.vectors)
        # A column's dual lies in the span, and is orthogonal to all the span's other columns.
        duals = (basis.to_coefficients @ whiten)[basis.identified]
        self._duals = duals / np.maximum(np.linalg.norm(duals, axis=1, keepdims=True), 1e-300)
        held = np.append(np.full(int(problem.intercept), -1), columns)[basis.kept[basis.identified]]
        self._place = {int(column): place for place, column in enumerate(held)}

    def projected_out(self, scores: Floats, columns: Ints) -> Floats:
        """Each column's score, less its part along the model's other columns."""
        along = self._curved.T @ scores
        for at, column in enumerate(columns.tolist()):
            if column in self._place:
                dual = self._duals[self._place[column]]
                along[:, at] -= dual * (dual @ along[:, at])
        return scores - self.vectors @ along


class _Errors:
    """From directions, whose product with the pilot's score is a step, to standard errors."""

    def __init__(self, method: Debiasing, pilot: Pilot) -> None:
        self.method, self.pilot = method, pilot
        self.score = pilot.likelihood.score(pilot.eta)
        self.model = self.sandwich = None
        robust = method.variance.kind != "classical"
        if robust or (method.orthogonal and method.nodewise > 0):
            self.model = _PilotModel(pilot, method.family)
        if self.model is not None and robust:
            fit = method.family, method.problem, pilot.likelihood, pilot.eta, self.model.vectors
            self.sandwich = Sandwich.of_fit(method.variance, *fit)

    def __reduce__(self) -> tuple[object, ...]:
        return _errors_of, (self.method, self.pilot.problem, self.pilot.point)

    def of(self, directions: Floats, columns: Ints) -> tuple[Covariance, Floats]:
        """Their covariance, and the degrees of freedom of each one's test."""
        pilot, family, sandwich = self.pilot, self.method.family, self.sandwich
        lengths = np.maximum(pilot.spread.quadratic(directions), 0)
        if sandwich is None:
            root = directions
            if isinstance(pilot.spread, Diagonal):
                root = directions * (pilot.sigma * np.sqrt(pilot.spread.diagonal))[:, None]
            return Covariance(pilot.sigma**2 * lengths, root), np.full(len(columns), pilot.df)

        # A penalised column leaves its own signal in the residuals, which steadies its test. One
        # that is fitted freely does not, and gets the more cautious correction and df.
        free = (columns < 0) | np.isin(columns, pilot.problem.free) | (not pilot.is_penalised)
        found = sandwich.covariance(directions, jackknife=free & pilot.is_penalised)
        df = np.full(len(columns), sandwich.df, dtype=np.float64)
        df[free] = sandwich.effective_df(directions[:, free])

        # Skewed noise can be small in all the few rows that carry a column, as with rare events.
        share = pilot.is_penalised * (0.5 if family.has_dispersion else 1.0)
        least = max(share * pilot.sigma**2, pilot.rounding**2) * lengths
        return found.at_least(least), df

    def joined(self, parts: Sequence[Covariance | None]) -> Covariance | None:
        kept = [part for part in parts if part is not None]
        if not kept:
            return None
        whole = Covariance.joined(kept)
        if self.sandwich is None and not isinstance(self.pilot.spread, Diagonal):
            Q, R = np.linalg.qr(whole.root)  # so far the root holds the directions
            root = Covariance.of_matrix(Q.T @ self.pilot.spread.times(Q)).root @ R
            whole = replace(whole, root=root)
        return whole.compact()


def _errors_of(method: Debiasing, problem: Problem, point: RawPath) -> _Errors:
    """A compiled likelihood does not pickle, so another process makes its own."""
    return _Errors(method, method.fitter.around(problem, point))


def _by_nodewise(shared: tuple[_Errors, NodewiseScores, bool], columns: Ints) -> Corrections:
    errors, scoring, joint = shared
    own, scores, found, kkt, capped, explaining = scoring.scores(columns)
    curvature = errors.pilot.curvature
    information = np.einsum("ij,ij->j", curvature.times(scores), own)
    found = found & (information > 0)
    if errors.method.orthogonal and errors.model is not None:
        scores, before = errors.model.projected_out(scores, columns), information
        # An unpenalised column takes up its confounders' effect, so the pilot passes them over.
        for at, confounders in explaining.items():
            left = errors.model.projected_out(
                confounders, np.full(confounders.shape[1], columns[at])
            )
            curved = curvature.times(left).T
            scores[:, at] -= left @ np.linalg.lstsq(curved @ left, curved @ scores[:, at], 1e-10)[0]
        information = np.einsum("ij,ij->j", curvature.times(scores), own)
        found &= np.abs(information) > 1e-8 * before
    directions = scores * (found / np.where(found, information, 1.0))
    covariance, df = errors.of(directions, columns)
    covariance.variances[~found] = np.inf
    se, kept = np.sqrt(covariance.variances), covariance if joint else None
    return Corrections(errors.score @ directions, se, df, ~found, kkt * found, capped & found, kept)


def _by_inverse(errors: _Errors, columns: Ints) -> Corrections:
    pilot, problem = errors.pilot, errors.method.problem
    centred = errors.method.family.is_centred(problem)
    exact = Projections(problem, pilot.curvature, pilot.weights, centred, columns)
    if errors.sandwich is None:
        covariance = Covariance.of_matrix(pilot.sigma**2 * exact.covariance(pilot.spread))
        df = np.full(len(columns), pilot.df, dtype=np.float64)
    else:
        covariance, df = errors.of(exact.dense(), columns)
    covariance.variances[~exact.found] = np.inf
    step, se = exact.times(errors.score) * exact.found, np.sqrt(np.maximum(covariance.variances, 0))
    zeros = np.zeros(len(columns))
    return Corrections(step, se, df, ~exact.found, zeros, zeros > 0, covariance.compact())
