"""The debiased lasso: a pilot fit, and one correction a coefficient along that column's score.

A column's score is what the other columns leave of it (Zhang and Zhang 2014; van de Geer,
Bühlmann, Ritov and Dezeure 2014).
"""

import math
import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.errors import InputError
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Bools, Floats, Ints, Progress
from hdreg.data.matrix import Matrix
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Family
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.homotopy.nodewise import nodewise_fits
from hdreg.solvers.raw_path import RawPath
from hdreg.solvers.slim.lq import LqLasso
from hdreg.solvers.slim.options import universal_lambda

_NODEWISE_SHARE = 0.7
_LOGISTIC_SHARE = 0.7
_ROWS_A_COLUMN = 4
_MOST_TO_INVERT = 2000
_ALIASED = 1e-11
"""An eigenvalue of the correlation matrix below this share of the largest counts as zero."""
_LEAST_OF_CONSTANT = 1e-8
"""Columns far from zero that leave a smaller mean square of the constant leave only rounding."""
_BLOCK = 128


class Pilot(NamedTuple):
    """The first fit, and its log-likelihood's expansion in the linear predictor of each row.

    `spread` is the variance of `gradient`. `df` is infinite where the noise level is known.
    """

    point: RawPath
    gradient: Floats
    curvature: Floats
    spread: Floats
    sigma: float
    df: float


class Corrections(NamedTuple):
    """For each coefficient: the step from the pilot, and its standard error.

    One that cannot be assessed has 0 and infinity. `capped` marks the nodewise fits that stopped
    at a larger lambda.
    """

    step: Floats
    se: Floats
    kkt: Floats
    capped: Bools


def is_tall(problem: Problem) -> bool:
    """Whether the rows are so many that scores need no penalty, and leave no bias."""
    return _ROWS_A_COLUMN * problem.p <= problem.n and problem.p <= _MOST_TO_INVERT


def default_lambdas(problem: Problem, family: Family) -> tuple[float, float]:
    """The penalties of the pilot and of the nodewise fits."""
    universal, tall = universal_lambda(problem.n, problem.p), is_tall(problem)
    nodewise = 0.0 if tall else _NODEWISE_SHARE * universal
    if family.least_squares:
        return 0.0 if tall else universal, nodewise
    mean, trials = problem.y @ problem.shares, problem.likelihood_weights.mean()
    return _LOGISTIC_SHARE * universal * math.sqrt(mean * (1 - mean) / trials), nodewise


def fit_pilot(problem: Problem, family: Family, lambda_: float, tol: float, max_iter: int) -> Pilot:
    """The scaled lasso, or the logistic lasso."""
    gaussian = family.least_squares
    fitter = (LqLasso if gaussian else ElasticNet)(family=family, tol=tol, max_iter=max_iter)
    point = fitter.fit(problem, np.array([lambda_]))
    if not len(point):
        raise InputError(
            f"The pilot fit has no solution, since {point.stop_reason}. Use fewer unpenalized "
            "terms or a positive lambda_, or use hdglm, which takes Firth's correction."
        )
    eta = point.linear_predictor(problem.store, problem.offset)[0]
    weights = problem.relative_weights
    if not gaussian:
        likelihood = family.likelihood(problem)
        curvature = np.maximum(likelihood.curvature(eta).diagonal, 1e-12 * weights)
        return Pilot(point, likelihood.score(eta), curvature, weights * curvature, 1.0, math.inf)
    residuals, df = problem.y - eta, problem.n - problem.intercept - point.beta.nnz
    if df < 1:
        raise InputError(
            f"The pilot fit spends all {problem.n:,} rows on {point.beta.nnz:,} columns, so the "
            "noise level cannot be estimated. Give a larger lambda_, fewer unpenalized terms or "
            "more rows."
        )
    # A perfect fit is still uncertain by the rounding of its response.
    rounding = 1e-14 * max(np.abs(problem.y).max(), np.abs(eta).max())
    sigma = max(math.sqrt(weights @ residuals**2 / df), rounding, 1e-150)
    return Pilot(point, weights * residuals, weights, sigma**2 * weights, sigma, df)


@dataclass(frozen=True, eq=False)
class _Scoring:
    """What the blocks of nodewise fits share. The problem's weights are the pilot's curvature."""

    problem: Problem
    pilot: Pilot
    lambda_: float
    max_iter: int
    matrices: dict[int, Matrix] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.problem, self.pilot, self.lambda_, self.max_iter)

    def matrix(self) -> Matrix:
        """This thread's own matrix. Another process makes its own too."""
        thread = threading.get_ident()
        if thread not in self.matrices:
            self.matrices[thread] = design_matrix(self.problem)
        return self.matrices[thread]


def correct(
    problem: Problem,
    pilot: Pilot,
    columns: Ints,
    lambda_: float,
    *,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = False,
) -> Corrections:
    """The corrections of the intercept, if there is one, and then of `columns`."""
    job = _Scoring(replace(problem, weights=pilot.curvature), pilot, lambda_, max_iter)
    if lambda_ == 0:
        [whole] = run_tasks(_by_inverse, job, [columns], n_jobs=n_jobs, progress=progress)
        return whole
    blocks: list[Ints | None] = [None] if problem.intercept else []
    blocks += [columns[start : start + _BLOCK] for start in range(0, len(columns), _BLOCK)]
    parts = run_tasks(_by_nodewise, job, blocks, n_jobs=n_jobs, progress=progress, label="Columns")
    return Corrections(*map(np.concatenate, zip(*parts, strict=True)))


def _by_nodewise(job: _Scoring, columns: Ints | None) -> Corrections:
    """A block of columns, or None for the intercept."""
    problem, pilot, matrix = job.problem, job.pilot, job.matrix()
    free = problem.free[matrix.lengths[problem.free] > 0]
    least = _LEAST_OF_CONSTANT if columns is None else 0.0
    if columns is None:
        matrix, columns = _with_constant(problem, matrix), np.array([problem.p])
    fits = nodewise_fits(
        matrix,
        columns,
        job.lambda_,
        max_support=max((problem.n - len(free)) // 2, 1),
        shares=problem.shares,
        free=free,
        max_iter=job.max_iter,
    )
    scores = fits.residuals
    information = pilot.curvature @ (scores * matrix.take(columns)) * matrix.scale[columns]
    assessed = fits.reached & (fits.tau2 > least) & (information > 0)
    information = np.where(assessed, information, 1.0)
    return Corrections(
        np.where(assessed, pilot.gradient @ scores / information, 0.0),
        np.where(assessed, np.sqrt(pilot.spread @ scores**2) / information, np.inf),
        np.where(assessed, fits.kkt, 0.0),
        assessed & (fits.lambdas > job.lambda_),
    )


def _with_constant(problem: Problem, centred: Matrix) -> Matrix:
    """The columns over their SDs but not centred, and then a column of ones."""
    factors, ones = (centred.lengths > 0) / centred.scale, np.ones((problem.n, 1))
    if sp.issparse(problem.X):
        X = sp.csc_array(sp.hstack([problem.X @ sp.diags_array(factors), sp.csc_array(ones)]))
        X.sort_indices()
    else:
        X = np.ones((problem.n, problem.p + 1), order="F")
        np.multiply(problem.X, factors, out=X[:, :-1])
    return design_matrix(problem.with_columns(X), standardize=False, centred=False)


def _by_inverse(job: _Scoring, columns: Ints) -> Corrections:
    """Without a penalty, one inverse holds every score, and the correction is a Newton step."""
    problem, pilot = job.problem, job.pilot
    matrix, total = design_matrix(problem, searched=False), pilot.curvature.sum()
    values, vectors = np.linalg.eigh(_weighted_gram(problem, matrix, pilot.curvature))
    kept = values > _ALIASED * values.max(initial=0)

    # Each row of `asked` makes one coefficient in the data's units from the standardised slopes.
    asked = np.eye(problem.p)[columns] / matrix.scale
    if problem.intercept:
        asked = np.vstack([-matrix.center / matrix.scale * (matrix.lengths > 0), asked])
    hidden = np.linalg.norm(asked @ vectors[:, ~kept], axis=1)
    assessed = hidden <= 1e-6 * np.linalg.norm(asked, axis=1)
    solved = asked @ vectors[:, kept] / values[kept] @ vectors[:, kept].T
    step = solved @ matrix.transposed_times(pilot.gradient)
    variance = ((solved @ _weighted_gram(problem, matrix, pilot.spread)) * solved).sum(axis=1)
    if problem.intercept:
        step[0] += pilot.gradient.sum() / total
        variance[0] += 2 * solved[0] @ matrix.transposed_times(pilot.spread) / total
        variance[0] += pilot.spread.sum() / total**2
    se = np.where(assessed, np.sqrt(np.maximum(variance, 0)), np.inf)
    return Corrections(step * assessed, se, np.zeros(len(se)), np.zeros(len(se), dtype=bool))


def _weighted_gram(problem: Problem, matrix: Matrix, weights: Floats) -> Floats:
    """Z' diag(weights) Z. A sparse design is made dense one column at a time."""
    columns = np.arange(matrix.p)
    if problem.store.is_sparse:
        lines = [matrix.transposed_times(weights * matrix.take([j])[:, 0]) for j in columns]
        return np.reshape(lines, (matrix.p, matrix.p))
    rooted = matrix.take(columns)
    rooted *= np.sqrt(weights)[:, None]
    return rooted.T @ rooted
