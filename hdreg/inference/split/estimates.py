"""The point estimates of a multi-split table, and the check that together they are a model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.parallel import run_tasks
from hdreg.base.types import Floats
from hdreg.inference.split import combine
from hdreg.inference.split.multi_split import MultiSplit, SplitRun
from hdreg.inference.split.selectors import CrossValidated
from hdreg.selection.unpenalized import mean_loss, null_loss
from hdreg.solvers.engine.elastic_net import ElasticNet

_CLEARLY_WORSE = 1.1


class PointEstimates(NamedTuple):
    """With any intercept first. `from_selector` says that they are the selector's own fit."""

    values: Floats
    from_selector: bool = False


def point_estimates(
    job: MultiSplit,
    run: SplitRun,
    rules: combine.Rules,
    ends: tuple[Floats, Floats],
    *,
    siglevel: float,
    seed: int,
) -> PointEstimates:
    """By `rules.point`. `ends` are the combined intervals."""
    if rules.point == "midpoint":
        return PointEstimates(
            _with_intercept(job, combine.midpoint_estimates(run.fits, siglevel, rules))
        )
    medians = _with_intercept(job, combine.median_estimates(run.fits, *ends))
    if rules.point == "median" or not _fits_worse_than_the_selector(job, run, medians):
        return PointEstimates(medians)
    [slopes] = run_tasks(_bounded_fit, job, [(ends, seed)], n_jobs=1)
    if slopes is None:
        return PointEstimates(medians)
    bounded = _with_intercept(job, np.append(medians[: int(job.problem.intercept)], slopes))
    problem, fitter = job.problem, job.selector.fitter
    own, old = (mean_loss(problem, fitter, problem.linear_predictor(b)) for b in (bounded, medians))
    return PointEstimates(bounded, True) if own < old else PointEstimates(medians)


def _with_intercept(job: MultiSplit, estimate: Floats) -> Floats:
    """With the intercept that suits the slopes on all rows, where that is finite."""
    if not job.problem.intercept:
        return estimate
    offset = job.problem.linear_predictor(np.append(0.0, estimate[1:]))
    level = float(np.median(offset))
    intercept = job.stage.intercept(replace(job.problem, offset=offset - level)) - level
    return np.append(intercept, estimate[1:]) if np.isfinite(intercept) else estimate


def _fits_worse_than_the_selector(job: MultiSplit, run: SplitRun, estimate: Floats) -> bool:
    """On the rows that each split's selector never saw. Of a user's own, only the choice is known,
    so there the yardstick is the empty model.
    """
    problem, fitter, eta = job.problem, job.selector.fitter, job.problem.linear_predictor(estimate)
    losses = [
        (mean_loss(problem.outcomes(rows), fitter, eta[rows]), loss)
        for rows, loss in (r.held_out for r in run.reports if r.held_out is not None)
    ] or [(mean_loss(problem, fitter, eta), null_loss(problem, fitter))]
    return bool(np.mean([not own <= _CLEARLY_WORSE * other for own, other in losses]) > 0.5)


def _bounded_fit(job: MultiSplit, item: tuple[tuple[Floats, Floats], int]) -> Floats | None:
    """The selector's slopes on all rows, inside the intervals. One without limits is clipped."""
    problem, selector, (ends, seed) = job.problem, job.selector, item
    lower, upper = (end[int(problem.intercept) :] for end in ends)
    nearest = np.zeros(problem.p)
    if isinstance(selector, CrossValidated) and isinstance(selector.fitter, ElasticNet):
        # Limits must hold 0, so each slope is measured from its interval's point nearest to 0.
        nearest = np.clip(nearest, lower, upper)
        selector = CrossValidated(
            replace(selector.fitter, lower_limits=lower - nearest, upper_limits=upper - nearest)
        )
        offset = problem.linear_predictor(np.append(np.zeros(int(problem.intercept)), nearest))
        problem = replace(problem, offset=offset)
    try:
        point = selector.fit(problem, np.random.default_rng(seed))
    except InputError:
        return None
    return np.clip(nearest + point.beta.toarray()[:, 0], lower, upper) if len(point) else None
