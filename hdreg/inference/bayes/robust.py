"""A Gaussian spike-and-slab model whose residuals do not look normal."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hdreg.data.problem import Problem
from hdreg.data.scaling import centre_response
from hdreg.inference.bayes.posterior import Draws, Sampling
from hdreg.inference.credible import noise
from hdreg.inference.linear.dependence import Variance


def robust_job(job: Sampling, draws: Draws) -> Sampling | None:
    """The job with robust weights and a tempered likelihood, or None if the draws need none."""
    problem, view, y = job.problem, job.columns.view, centre_response(job.problem)[0]
    y, slopes = y / (np.abs(y).max() or 1), draws.coefficients[:, int(problem.intercept) :]
    # The draw with the likeliest columns stands for the model.
    held = sp.csr_array(slopes != 0, dtype=np.float64)
    best = int((held @ (held.mean(axis=0) - 0.1 / max(draws.size.mean(), 1))).argmax())
    model = np.flatnonzero(held[[best]].toarray()[0] * job.allowed)
    if noise.looks_normal(view, y, model):
        return None
    factors, inflation = noise.robust_weights(view, y, model, unbiased=True)
    job = replace(job, problem=replace(problem, weights=view.weights * factors))
    ratio = noise.sandwich_ratio(job.columns, model, job.columns.response(y), Variance("robust"))
    return replace(job, is_reweighted=True, temper=inflation * ratio)


def recentred(draws: Draws, problem: Problem, seed: int) -> Draws:
    """Robust weights miss the tails of the noise, which its mean and SD depend on.

    So the noise level is scaled to the plain residuals', and the intercept is moved by their mean
    and given its error.
    """
    coefficients, weights = draws.coefficients.copy(), problem.norm_weights
    residuals = problem.y - problem.linear_predictor(coefficients.mean(axis=0))
    if problem.intercept:
        shift = weights @ residuals
        residuals, count = residuals - shift, coefficients.indptr[1]
        errors = np.random.default_rng([seed, 2]).standard_normal(count)
        errors = (errors - errors.mean()) * np.linalg.norm(weights * residuals)
        coefficients.data[:count] += shift + errors
    df = max(problem.n - problem.intercept - len(problem.free) - draws.size.mean(), 1)
    sigma = np.sqrt(problem.n * weights @ residuals**2 / df)
    return Draws(coefficients, draws.sigma * sigma / draws.sigma.mean(), draws.size)
