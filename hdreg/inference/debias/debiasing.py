"""The debiased lasso: one Newton step for each coefficient, from a pilot fit along its score.

A nodewise score is only nearly orthogonal to the other columns, so the pilot's shrinkage leaks
into every estimate. An orthogonal score has the pilot's own columns projected out of it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.memory import require_memory
from hdreg.base.parallel import count_workers, run_tasks
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.debias.pilot import Pilot, PilotFitter, refit_pvalues
from hdreg.inference.debias.scores import NodewiseScores, Scores
from hdreg.inference.findings import two_sided
from hdreg.inference.information import ROWS_A_COLUMN, Information
from hdreg.inference.linear.basis import is_collinear, model_basis, whitening
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import rounding_error
from hdreg.inference.linear.variances import Errors, Sandwich
from hdreg.inference.ordinary import Estimates, fit_ordinary
from hdreg.inference.separation import Separation
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.options import universal_lambda

_NODEWISE_MULTIPLE = 0.7
_BLOCK = 128
_CLEAR = 0.05
"""A column is clear when Bonferroni's rule finds it at this level, whatever the table's own."""
_MOST_ROUNDS = 10
_LARGE_CELLS = 2**22
_NEARLY_CLEAR = 30
"""In a large design, only columns this near to clear in the refit get a nodewise fit each."""
_MOST_TAKEN = 0.5
MOST_COVARIANCE_CELLS = 2**25


class Corrections(NamedTuple):
    """For each coefficient: the step from the pilot, its standard error and its test's df.

    `capped` marks the nodewise fits that stopped at a larger lambda.
    """

    step: Floats
    se: Floats
    df: Floats
    aliased: Bools
    kkt: Floats
    capped: Bools
    covariance: Covariance | None


class DebiasedFit(NamedTuple):
    """`kkt` and `capped` are those of the nodewise fits."""

    method: "Debiasing"
    pilot: Pilot
    estimates: Estimates
    kkt: Floats
    capped: Bools


def default_nodewise(information: Information) -> float:
    if information.is_tall:
        return 0.0
    return _NODEWISE_MULTIPLE * universal_lambda(information.rows, information.p)


def loaded_for(problem: Problem, columns: Ints) -> Problem:
    """An opened matrix is read in passes for a few columns' scores, and loaded for many."""
    return problem.in_memory(needed=False) if len(columns) > _BLOCK else problem


def keeps_covariance(problem: Problem, variance: Variance, n_columns: int) -> bool:
    """Whether there is room for the covariance of so many nodewise estimates."""
    parts = variance.counts[0] if len(variance.counts) == 1 else problem.n
    return parts * n_columns <= min(MOST_COVARIANCE_CELLS, problem.store.room() / 32)


@dataclass(frozen=True, eq=False)
class Debiasing:
    """The method on one problem. `nodewise` is the scores' lambda.

    The errors of least squares are at least those of noise with the SD `least_noise`.
    """

    problem: Problem
    fitter: PilotFitter
    nodewise: float
    orthogonal: bool
    variance: Variance
    least_noise: float = 0.0

    @property
    def family(self) -> Family:
        return self.fitter.family

    def fit(self, columns: Ints, n_jobs: int | None, progress: Progress) -> DebiasedFit:
        """The estimates of some rising columns, where -1 is the intercept."""
        if self.problem.store.is_opened:
            n_jobs = count_workers(n_jobs, here=True)  # the matrix does not leave this process
        pilot = self.fit_pilot()
        step, se, df, aliased, kkt, capped, covariance = self.correct(
            pilot, columns, n_jobs=n_jobs, progress=progress
        )
        estimate = pilot.coefficients[columns + self.problem.intercept] + step
        if (separation := self._separation(pilot, columns)) is not None:
            se[separation.rows], aliased[separation.rows] = np.inf, False
            covariance = covariance and covariance.with_variances(se**2)
        allowance = self.selection_bias(pilot, columns, step * (step * estimate > 0))
        estimates = Estimates(columns, estimate, se, df, aliased, covariance, separation, allowance)
        return DebiasedFit(self, pilot, estimates, kkt, capped)

    def selection_bias(self, pilot: Pilot, columns: Ints, step: Floats) -> Floats | None:
        """How much of each outward step the pilot's other columns may have taken.

        The part of an effect that the pilot leaves is in its residuals. A noise column that is
        selected for fitting those takes about log(p) / n of it, and orthogonal scores leave it so.
        """
        if not self.orthogonal:
            return None
        is_free = (columns < 0) | np.isin(columns, pilot.problem.free)
        return np.where(is_free, 0, self.overfit(pilot, columns) * step)

    def overfit(self, pilot: Pilot, columns: Ints) -> Floats:
        """For each column, the fraction of the residuals that the other selected ones may fit."""
        selected = np.setdiff1d(pilot.point.used_columns(), pilot.problem.free)
        each = universal_lambda(self.fitter.information.rows, self.problem.p) ** 2
        return np.minimum((len(selected) - np.isin(columns, selected)) * each, _MOST_TAKEN)

    def _separation(self, pilot: Pilot, columns: Ints) -> Separation | None:
        """The tests of unpenalised columns that separate the outcomes, in the pilot's model."""
        problem, free = self.problem, self.problem.free
        if self.family.has_dispersion or not len(free):
            return None

        def among(model: Ints) -> Separation | None:
            estimates = fit_ordinary(problem.columns(model), self.family, self.variance).estimates
            places = np.append(model, -1)[estimates.columns]
            return estimates._replace(columns=places).at(columns).separation

        if (alone := among(free)) is None:
            return None
        beside = among(np.union1d(free, pilot.point.used_columns()))
        return alone if beside is None else alone.no_stronger_than(beside)

    def fit_pilot(self) -> Pilot:
        """With orthogonal scores, clear columns are freed of the penalty, and the rest tried again.

        Their shrinkage would otherwise stay in the residuals, and hide weaker columns.
        """
        problem, pilot = self.problem, self.fitter.fit(self.problem)
        level = _CLEAR / max(problem.p - len(problem.free), 1)
        size = min(self.family.sample_size(problem), self.fitter.information.rows)
        most = len(problem.free) + size / ROWS_A_COLUMN
        known: dict[int, Scores] | None = {} if self.family.least_squares else None
        for _ in range(_MOST_ROUNDS if self.orthogonal and pilot.is_penalised else 0):
            columns = np.setdiff1d(pilot.point.used_columns(), pilot.problem.free)
            if len(columns) and problem.n * problem.p > _LARGE_CELLS:
                rough = refit_pvalues(pilot, self.family, columns)
                columns = columns[rough < _NEARLY_CLEAR * level]
            if not len(columns):
                break
            step, se, df, *_ = self.correct(pilot, columns, joint=False, known=known)
            estimate = pilot.point.beta.toarray()[columns, 0] + step
            clear = columns[two_sided(estimate, se, df) < level]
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
        known: dict[int, Scores] | None = None,
        n_jobs: int | None = 1,
        progress: Progress = False,
    ) -> Corrections:
        """Of some rising columns, where -1 is the intercept. `joint` asks for their covariance.

        `known` keeps the scores, for a later pilot that has the same weights.
        """
        errors = PilotErrors(self, pilot)
        if self.nodewise == 0:
            [whole] = run_tasks(_by_inverse, errors, [columns], n_jobs=n_jobs, progress=progress)
            assert whole.covariance is not None
            return whole._replace(covariance=errors.sandwich.joined([whole.covariance]))
        slopes = columns[columns >= 0]
        blocks = [columns[:1]] if columns[0] < 0 else []
        width = _BLOCK
        if self.problem.store.is_opened:  # a pass returns every column's product with each score
            width = int(np.clip(self.problem.store.room() / (64 * self.problem.p), 1, _BLOCK))
        blocks += [slopes[start : start + width] for start in range(0, len(slopes), width)]
        shared = (
            errors,
            replace(errors.scoring(), known=known),
            joint and keeps_covariance(self.problem, self.variance, len(columns)),
        )
        parts = run_tasks(
            _by_nodewise, shared, blocks, n_jobs=n_jobs, progress=progress, label="Columns"
        )
        arrays = [np.concatenate([part[at] for part in parts]) for at in range(6)]
        kept = [part.covariance for part in parts if part.covariance is not None]
        return Corrections._make([*arrays, errors.sandwich.joined(kept) if kept else None])


class _PilotModel:
    """The span of the intercept, the unpenalised columns and those that the pilot uses."""

    def __init__(self, pilot: Pilot, family: Family) -> None:
        problem = pilot.problem
        columns = np.append(problem.free, np.setdiff1d(pilot.point.used_columns(), problem.free))
        require_memory(
            40 * problem.n * len(columns), "The pilot's model", "Use fewer unpenalized terms."
        )
        basis = model_basis(problem, columns, family, pilot.curvature)
        self.vectors, self._curved = basis.vectors, pilot.curvature.times(basis.vectors)
        # A column's dual lies in the span, and is orthogonal to all the span's other columns.
        duals = basis.to_coefficients[basis.identified]
        self._duals = duals / np.maximum(np.linalg.norm(duals, axis=1, keepdims=True), 1e-300)
        held = np.append(np.full(int(problem.intercept), -1), columns)[basis.identified]
        self._place = {int(column): place for place, column in enumerate(held)}

    def projected_out(self, scores: Floats, columns: Ints) -> Floats:
        """Each column's score, less its part along the model's other columns."""
        along = self._curved.T @ scores
        for at, column in enumerate(columns.tolist()):
            if column in self._place:
                dual = self._duals[self._place[column]]
                along[:, at] -= dual * (dual @ along[:, at])
        return scores - self.vectors @ along


class PilotErrors:
    """From directions, whose product with the pilot's score is a step, to standard errors."""

    def __init__(self, method: Debiasing, pilot: Pilot) -> None:
        self.method, self.pilot = method, pilot
        self.model = _PilotModel(pilot, method.family)
        fit = method.family, method.problem, pilot.likelihood, pilot.eta, self.model.vectors
        self.sandwich = Sandwich.of_fit(method.variance, *fit)

    def __reduce__(self) -> tuple[object, ...]:
        return _errors_of, (self.method, self.pilot.problem, self.pilot.point)

    def scoring(self) -> NodewiseScores:
        method = self.method
        problem, centred = method.problem, method.family.is_centred(method.problem)
        return NodewiseScores.of(
            problem, self.pilot.weights, centred, method.nodewise, method.fitter
        )

    def directions(self, columns: Ints) -> Floats:
        """Of some rising columns. One that cannot be assessed has zeros."""
        if not len(columns):
            return np.empty((self.method.problem.n, 0))
        if self.method.nodewise == 0:
            return _exact_directions(self, columns)[0]
        scoring, blocks = self.scoring(), np.split(columns, range(_BLOCK, len(columns), _BLOCK))
        return np.hstack([_nodewise_directions(self, scoring, block)[0] for block in blocks])

    def of(self, directions: Floats, columns: Ints) -> Errors:
        """A penalised column leaves its own signal in the residuals, which steadies its test. One
        that is fitted freely does not, and gets the more cautious correction and df.
        """
        pilot, method = self.pilot, self.method
        least: Floats | float = pilot.is_penalised * (0.5 if method.family.has_dispersion else 1.0)
        if self.sandwich.risk_sets is not None and method.orthogonal:
            least = least / (1 - method.overfit(pilot, columns))  # overfit inflates hazard ratios
        free = (columns < 0) | np.isin(columns, pilot.problem.free) | (not pilot.is_penalised)
        errors = self.sandwich.errors(
            directions,
            restricted=~free,
            jackknife=free & pilot.is_penalised & (not self.method.variance.is_textbook),
            least=least,
        )
        if not self.method.family.least_squares:
            return errors
        noise = max(rounding_error(pilot.problem.y, pilot.eta), method.least_noise)
        least = noise**2 * pilot.curvature.quadratic(directions)
        return errors._replace(covariance=errors.covariance.at_least(least))


def _errors_of(method: Debiasing, problem: Problem, point: RawPath) -> PilotErrors:
    """A compiled likelihood does not pickle, so another process makes its own."""
    return PilotErrors(method, method.fitter.around(problem, point))


def _by_nodewise(shared: tuple[PilotErrors, NodewiseScores, bool], columns: Ints) -> Corrections:
    errors, scoring, joint = shared
    directions, assessed, kkt, capped = _nodewise_directions(errors, scoring, columns)
    corrections = _along(errors, directions, columns, assessed)
    covariance = corrections.covariance if joint else None
    return corrections._replace(kkt=kkt * assessed, capped=capped & assessed, covariance=covariance)


def _nodewise_directions(
    errors: PilotErrors, scoring: NodewiseScores, columns: Ints
) -> tuple[Floats, Bools, Floats, Bools]:
    """With the columns that are assessed, and their lassos' `kkt` and `capped`."""
    own, scores, assessed, kkt, capped, explaining = scoring.scores(columns)
    curvature = errors.pilot.curvature
    information = np.einsum("ij,ij->j", curvature.times(scores), own)
    assessed = assessed & (information > 0)
    if errors.method.orthogonal:
        scores, before = errors.model.projected_out(scores, columns), information
        # An unpenalised column takes up its confounders' effect, so the pilot passes them over.
        for at, confounders in explaining.items():
            left = errors.model.projected_out(
                confounders, np.full(confounders.shape[1], columns[at])
            )
            curved = curvature.times(left)
            white = whitening(curved.T @ left, curvature.diagonal @ confounders**2)
            scores[:, at] -= left @ (white @ (scores[:, at] @ curved @ white))
        information = np.einsum("ij,ij->j", curvature.times(scores), own)
        assessed &= ~is_collinear(np.abs(information), before)
    return scores * (assessed / np.where(assessed, information, 1.0)), assessed, kkt, capped


def _by_inverse(errors: PilotErrors, columns: Ints) -> Corrections:
    directions, assessed = _exact_directions(errors, columns)
    return _along(errors, directions, columns, assessed)


def _exact_directions(errors: PilotErrors, columns: Ints) -> tuple[Floats, Bools]:
    """Scores without a penalty: the rows of the inverse information of all the columns."""
    problem = errors.method.problem
    require_memory(
        8 * problem.n * (3 * problem.p + 4 * len(columns)),
        "An exact projection",
        "Give a positive lambda_nodewise.",
    )
    varying = np.delete(np.arange(problem.p), errors.pilot.point.constant)
    basis = model_basis(problem, varying, errors.method.family, errors.pilot.curvature)
    places = np.append(np.full(int(problem.intercept), -1), varying)
    rows = np.minimum(places.searchsorted(columns), len(places) - 1)
    assessed = basis.identified[rows] & (places[rows] == columns)
    return basis.vectors @ basis.to_coefficients[rows].T * assessed, assessed


def _along(errors: PilotErrors, directions: Floats, columns: Ints, assessed: Bools) -> Corrections:
    covariance, df, _ = errors.of(directions, columns)
    covariance.variances[~assessed] = np.inf
    step, zeros = errors.sandwich.scores @ directions, np.zeros(len(columns))
    se = np.sqrt(covariance.variances)
    return Corrections(step, se, df, ~assessed, zeros, zeros > 0, covariance)
