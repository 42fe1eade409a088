"""What `hdlm` and `hdglm` do with `bayes=True`."""

from typing import Any

import numpy as np

from hdreg.base.checks import check_count, check_numbers
from hdreg.base.errors import InputError, list_some
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.families import Binomial, Family, LinkedFamily
from hdreg.formula import Design
from hdreg.inference.bayes.posterior import (
    Sampling,
    one_row_a_trial,
    prior_odds,
    sample,
    slab_quantiles,
)
from hdreg.inference.bayes.robust import recentred, robust_job
from hdreg.inference.linear.basis import independent_columns
from hdreg.results.tables.bayes import make_bayes_inference
from hdreg.results.tables.inference import Inference

_PROBIT = LinkedFamily("Binomial", "Probit", {}, {})
_FEWEST_ITERS = 10
_FEWEST_SPARE_ROWS = 3


def bayes_table(
    design: Design,
    family: Family,
    siglevel: float,
    seed: int,
    iters: Any,
    tune: Any,
    workers: Workers,
) -> Inference:
    """Sample a spike-and-slab posterior, and make its table."""
    probit = _is_probit(family)
    iters = check_count("bayes_iters", iters, at_least=_FEWEST_ITERS)
    problem = _binary_rows(design.problem) if probit else design.problem
    varying = np.flatnonzero(design_matrix(problem, searched=False).lengths > 0)
    free, candidates = _free_columns(design, varying), np.setdiff1d(varying, problem.free)
    spare = problem.n - problem.intercept - len(free)
    if spare < _FEWEST_SPARE_ROWS:
        raise InputError(
            f"bayes=True needs at least {problem.n - spare + _FEWEST_SPARE_ROWS} rows, "
            f"{_FEWEST_SPARE_ROWS} more than the intercept and the unpenalized columns, and there "
            f"are {problem.n}."
        )
    tune = _check_tune((1, max(len(candidates), 1)) if tune is None else tune)
    odds = prior_odds(tune, len(candidates), min(len(candidates), spare // 2))
    job = Sampling(problem, probit, free, candidates, odds, iters)
    draws = sample(job, seed, workers)
    robust = None if probit else robust_job(job, draws)
    if robust is not None:
        job, draws = robust, sample(robust, seed, workers)
    quantiles = slab_quantiles(job, draws, seed)
    if robust is not None:
        draws = recentred(draws, problem, seed)
    family = _PROBIT if probit else family
    return make_bayes_inference(
        design, family, job, draws, quantiles, tune=tune, siglevel=siglevel, seed=seed
    )


def _is_probit(family: Family) -> bool:
    if isinstance(family, Binomial) or family.name == _PROBIT.name:
        return True
    if family.least_squares:
        return False
    raise InputError(
        f"bayes=True has samplers for the gaussian and binomial families, not for {family.name}. "
        "Leave it out to get a multi-split table."
    )


def _check_tune(tune: Any) -> Floats:
    values = check_numbers("bayes_tune", tune)
    if len(values) > 2 or values.min() <= 0 or (len(values) == 1 and values[0] >= 1):
        raise InputError(
            "bayes_tune must be the two positive parameters of a Beta prior, or one inclusion "
            f"probability between 0 and 1, not {tune!r}."
        )
    return values


def _binary_rows(problem: Problem) -> Problem:
    if np.ptp(problem.relative_weights) > 1e-9:
        raise InputError(
            "weights have no meaning in the probit model of bayes=True. Give counts as "
            "cbind(wins, losses), or leave bayes out."
        )
    trials = np.ones(problem.n) if problem.trials is None else problem.trials
    counts = np.array([trials, problem.y * trials])
    if np.abs(counts - counts.round()).max() > 1e-6:
        raise InputError(
            "bayes=True needs a response of two values, or whole numbers in cbind(wins, losses). "
            "Leave bayes out to fit proportions."
        )
    return one_row_a_trial(problem)


def _free_columns(design: Design, varying: Ints) -> Ints:
    """The unpenalised columns that vary. No prior would tell aliased ones apart."""
    free = np.intersect1d(design.problem.free, varying)
    aliased = np.setdiff1d(free, independent_columns(design.problem, free, _PROBIT))
    if len(aliased):
        raise InputError(
            "These unpenalized columns are combinations of earlier ones: "
            f"{list_some(design.spec.columns[aliased])}. Leave them out for bayes=True."
        )
    return free
