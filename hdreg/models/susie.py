"""Credible sets from the sum of single effects: `susie`."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_count, check_flag, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import ConvergenceWarning, InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Progress, Seed
from hdreg.data.scaling import centre_response
from hdreg.families import Binomial, Family, Gaussian, check_family
from hdreg.formula import Design
from hdreg.inference.credible.sampled import sample_binomial, sample_gaussian
from hdreg.inference.credible.variational import credible_sets, fit_single_effects
from hdreg.inference.credible.whitened import Whitened
from hdreg.inference.kinship.whitening import Independent
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.fit import least_squares, unpenalised_fit
from hdreg.models.arguments import ModelData
from hdreg.models.credible_arguments import check_rule, check_sampler, read_prior
from hdreg.models.hdlm import hdglm
from hdreg.models.kinship_argument import independent_rows
from hdreg.models.set_arguments import competing_columns
from hdreg.results.sets.credible import CredibleSets
from hdreg.results.sets.credible_records import (
    PosteriorMean,
    sampled_record,
    variational_record,
)

_TOL, _MOST_SWEEPS, _FIRST_LIMIT = 1e-3, 1000, 10


@front_end
@as_in(hdglm)
def susie(
    formula: Any,
    data: Any = None,
    *,
    family: Any = None,
    method: str = "sample",
    max_effects: int | None = None,
    coverage: float = 0.95,
    min_correlation: float = 0.5,
    min_bayes_factor: float = 3,
    prior_weights: Any = None,
    robust: bool | None = None,
    cluster: Any = None,
    kinship: Any = "auto",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> CredibleSets:
    """Fine-mapping: for each of a few effects, the columns on which it probably lies.

    The sum of single effects (Wang, Sarkar, Carbonetto and Stephens 2020) puts each effect on one
    unknown column. Four Markov chains sample their number and their places until they agree.

    Parameters
    ----------
    family : {"gaussian", "binomial"}, optional
        By default binomial if the response has two values, and else Gaussian.
    method : {"sample", "variational"}
        The variational fit is the published one, as in susieR. It is Gaussian only, and among
        strongly correlated columns many of its sets hold no effect.
    max_effects : int, optional
        The most effects. By default the data decide, up to 500 or half the rows.
    coverage : float
        The probability that a set must reach.
    min_correlation : float
        Any two members of a set have at least this absolute correlation.
    min_bayes_factor : float
        A set is dropped if its Bayes factor against no effect is below this.
    prior_weights : array, Series or dict, optional
        Each column's relative prior chance of holding an effect. 0 bars a column. Columns that a
        dict leaves out have 1.
    robust : bool, optional
        Whether to allow for skewed, heavy-tailed or heteroskedastic noise, sampling weights and
        overdispersed counts, where the residuals show them. Sampling does by default.
    cluster : str, array or pair, optional
        A column's name or one label a row, for rows that are not independent. Two give two-way
        clustering.
    kinship : matrix, {"auto", "design"} or None
        The covariance of a random effect, for related rows: a square matrix, or the columns to
        compute it from. ``"auto"`` takes a PLINK file's own, without the tested chromosome, if its
        rows are related, and otherwise none. ``"design"`` takes the penalised columns.
    missing : {"drop", "raise", "mean"}
    unpenalized : str or list, optional
        Terms that are in every model and in no set.
    standardize : bool
        Whether an effect's prior is per SD of its column, or per unit.
    tol : float, optional
        The variational fit ends when a sweep raises its objective by less than this, or 0.001.
    max_iter : int, optional
        The most sweeps: by default 3,200 for each chain, or 1,000 for the variational fit.
    seed : int or Generator, optional
        It is fixed by default, so that every call gives the same result. None draws a new one.
    n_jobs : int, optional
        The number of chains that run at once. It changes nothing but rounding.

    Returns
    -------
    Sets
        With ``inclusion``, ``params`` and ``predict()``.

    See Also
    --------
    susie_rss : The same from z-scores and their correlations.
    hierarchical_test : Larger sets, with a bound on the chance that any is false.

    Examples
    --------
    >>> import hdreg as hd
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 200))
    >>> X[:, 1] = X[:, 0] + 0.01 * rng.standard_normal(100)
    >>> fit = hd.susie(X, 2 * X[:, 0] - X[:, 5] + rng.standard_normal(100))
    >>> [list(members) for members in fit.sets]
    [['x1', 'x2'], ['x6']]
    """
    is_sampled = check_choice("method", method, ("sample", "variational")) == "sample"
    rule = check_rule(coverage, min_correlation, min_bayes_factor)
    robust = is_sampled if robust is None else check_flag("robust", robust)
    tol = None if tol is None else check_number("tol", tol, above=0)
    if is_sampled and tol is not None:
        warn("tol belongs to method='variational'. The chains go on until they agree.")
    if not is_sampled and (robust or cluster is not None):
        raise InputError(
            "The variational fit takes the noise as independent and normal. Leave out method to "
            f"use {'robust' if robust else 'cluster'}."
        )
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event, cluster
    )
    design, chosen = _design(inputs, family, is_sampled)
    problem = design.problem.with_workers(n_jobs).in_memory(needed=False)
    given = competing_columns(replace(design, problem=problem), chosen, "susie")
    prior, workers = read_prior(prior_weights, design, given.live), Workers(n_jobs, progress)
    rows = independent_rows(kinship, design, chosen, progress)
    problem, view = rows.problem if rows.is_whitened else problem, rows.view(given)
    if not is_sampled:
        limits = check_sampler(prior, standardize, max_effects, None, seed, workers)
        sweeps = _MOST_SWEEPS if max_iter is None else check_count("max_iter", max_iter)
        response = view.project(view.root * centre_response(problem)[0])
        limit = limits.max_effects or _FIRST_LIMIT
        while True:
            fit = fit_single_effects(
                view,
                response,
                prior,
                None if limits.standardize else view.lengths,
                max_effects=limit,
                tol=tol or _TOL,
                max_iter=sweeps,
                design_effect=rows.design_effect,
                progress=progress,
            )
            sets = credible_sets(fit, given, *rule)
            is_binding = len(fit.effects) == limit < min(len(fit.candidates), view.df // 2)
            if max_effects is not None or not is_binding or 2 * len(sets) < limit:
                break
            limit *= 2
        mean = _posterior_mean(design, rows, view, fit.coef / (view.lengths + ~view.live))
        record = variational_record(design, view.idle, fit, sets, mean, rule, limit, tol or _TOL)
    else:
        sampler = check_sampler(prior, standardize, max_effects, max_iter, seed, workers)
        variance = rows.variance()
        if rows.family.least_squares:
            y, is_working = centre_response(problem)[0], not chosen.least_squares
            sampled = sample_gaussian(view, y, variance, robust, sampler, is_working=is_working)
        else:
            sampled = sample_binomial(problem, chosen, view, variance, robust, sampler)
        if rows.is_whitened:
            sigma = sampled.sigma if chosen.least_squares else np.nan
            sampled = sampled._replace(gram=Whitened(given).gram(), sigma=sigma)
        mean = _posterior_mean(design, rows, view, sampled.coef)
        record = sampled_record(design, chosen, view.idle, sampled, mean, rule, sampler, variance)
    for note in record.notes:
        warn(note, ConvergenceWarning)
    return CredibleSets(replace(record, method=(*rows.lines, *record.method)))


def _design(inputs: ModelData, family: Any, is_sampled: bool) -> tuple[Design, Family]:
    """Without a family, sampling takes two values, two classes or wins and losses as binomial."""
    if family is not None or not is_sampled:
        supported = ("gaussian", "binomial") if is_sampled else ("gaussian",)
        name = "susie" if is_sampled else "susie with method='variational'"
        chosen = check_family("gaussian" if family is None else family, supported, method=name)
        return inputs.design(chosen, for_inference=True), chosen
    try:
        design = inputs.design(Gaussian(), for_inference=True)
    except InputError as error:
        if "family='binomial'" not in str(error):
            raise
        return inputs.design(Binomial(), for_inference=True), Binomial()
    y = design.problem.y
    if y.min() < y.max() and len(y) > 2 and ((y == y.min()) | (y == y.max())).all():
        return inputs.design(Binomial(), for_inference=True), Binomial()
    return design, Gaussian()


def _posterior_mean(
    design: Design, rows: Independent, view: ColumnView, slopes: Floats
) -> PosteriorMean:
    """The unpenalised terms are fitted to what the penalised ones' `slopes` leave."""
    problem, family = rows.problem, rows.family
    used, coef = np.flatnonzero(slopes), np.append(slopes, 0.0)
    offset = np.zeros(problem.n) if problem.offset is None else problem.offset
    part = view.X.times(used, slopes[used])
    center = np.zeros(problem.p) if view.X.center is None else view.X.center
    if family.least_squares:
        centred, level = centre_response(problem)
        rest = least_squares(view, centred - part)
        coef[view.free], eta = rest.coef, offset + level + centred - rest.residuals
        intercept = level + coef[-1] - center @ coef[:-1]
        if rows.is_whitened:
            eta = design.problem.linear_predictor(np.r_[[intercept] * problem.intercept, coef[:-1]])
        return PosteriorMean(coef[:-1], intercept, eta)
    free, eta = unpenalised_fit(problem, family, offset + part)
    coef[problem.free] = free[int(problem.intercept) :]
    return PosteriorMean(coef[:-1], free[0] - center @ slopes if problem.intercept else 0.0, eta)
