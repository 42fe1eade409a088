"""Regression with the concave penalties MCP and SCAD."""

from typing import Any

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_grid, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.families import check_family
from hdreg.models.arguments import (
    EVERY_FAMILY,
    ModelData,
    column_options,
    grid_options,
    solver_options,
)
from hdreg.models.cv_shortcut import fit_for_cv
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.cv import CV
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.engine.elastic_net import DEFAULT_GAMMA, ElasticNet


@front_end
@as_in(glmnet)
def ncvreg(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    penalty: str = "MCP",
    gamma: float | None = None,
    alpha: float = 1,
    lambda_: Any = None,
    nlambda: int = 100,
    lambda_min_ratio: float | None = None,
    penalty_factor: Any = None,
    lower_limits: Any = None,
    upper_limits: Any = None,
    dfmax: int | None = None,
    ties: str = "breslow",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    censored: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Fit a path under MCP (Zhang 2010) or SCAD (Fan and Li 2001), which spare large coefficients.

    The objective is not convex. Each point is a stationary one, reached by warm starts from the top
    of the path, and its certificate measures stationarity.

    Parameters
    ----------
    penalty : {"MCP", "SCAD", "lasso"}
    gamma : float, optional
        The penalty is flat beyond ``gamma * lambda``. It is 3 for MCP and 3.7 for SCAD by default,
        and must be above 1 and 2.
    alpha : float
        Under 1, the penalty has the level ``alpha * lambda`` and the rest is a ridge term.

    Returns
    -------
    Path

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.ncvreg("y ~ .", hd.datasets.load("diabetes"), penalty="SCAD")
    >>> list(path.at(20).selected)
    ['bmi', 'bp', 's5']
    """
    family = check_family(family, EVERY_FAMILY, method="ncvreg", ties=ties, censored=censored)
    penalty = check_choice("penalty", penalty, ("MCP", "SCAD", "lasso"))
    if gamma is None:
        gamma = DEFAULT_GAMMA[penalty]
    elif penalty == "lasso":
        raise InputError("gamma belongs to MCP and SCAD. Leave it out for penalty='lasso'.")
    grid = check_grid("lambda_", lambda_)
    options = {
        "family": family,
        "penalty": penalty,
        "gamma": check_number(f"gamma for {penalty}", gamma, above=2 if penalty == "SCAD" else 1),
        "alpha": check_number("alpha", alpha, above=0, at_most=1),
        **grid_options(nlambda, lambda_min_ratio, dfmax),
        **solver_options(standardize, tol, max_iter),
    }
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event
    )
    design = inputs.design(family, allow_empty=True)
    options |= column_options(design, penalty_factor, lower_limits, upper_limits)
    return fit_path(design, ElasticNet(**options), grid, Workers(n_jobs, progress))


@forwarding(ncvreg, Path.cv)
def cv_ncvreg(formula: Any, data: Any = None, *, nfolds: int = 10, **options: Any) -> CV:
    """Fit `ncvreg` and cross-validate it.

    Returns
    -------
    CV

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.cv_ncvreg("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> "bmi" in cv.at("min").selected
    True
    """
    path, for_cv = fit_for_cv(ncvreg, formula, data, options)
    return path.cv(nfolds, **for_cv)
