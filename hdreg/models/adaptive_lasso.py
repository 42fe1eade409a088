"""The adaptive lasso."""

from typing import Any

import numpy as np

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_grid, check_number, check_seed
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Progress, Seed
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.models.arguments import (
    EVERY_FAMILY,
    ModelData,
    by_column,
    column_options,
    grid_options,
    solver_options,
)
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.cv import CV
from hdreg.results.paths.model import Model
from hdreg.results.paths.path import Path, fit_path
from hdreg.selection.adaptive import AdaptiveLasso


@front_end
@as_in(glmnet)
def adaptive_lasso(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    gamma: float = 1,
    initial: Any = "auto",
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
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Fit a lasso path that penalises least what an initial fit found largest (Zou 2006).

    A column's penalty factor is ``1 / |b| ** gamma``, with ``b`` its initial coefficient on the
    fitting scale. A column whose initial coefficient is 0 stays out. Cross-validation repeats the
    initial fit inside each fold, unless its coefficients were given.

    Parameters
    ----------
    gamma : float
    initial : {"auto", "ols", "lasso", "ridge"}, list, dict, Series, Model or CV
        The unpenalised fit, a cross-validated lasso or ridge, or coefficients in the data's units.
        "auto" is the first with at least five rows a coefficient, and otherwise the lasso.
    seed : int or Generator, optional
        For the folds of the initial fit.

    Returns
    -------
    Path

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.adaptive_lasso("y ~ .", hd.datasets.load("diabetes"))
    >>> "age" in path.select("bic").selected
    False
    """
    family = check_family(
        family, EVERY_FAMILY, method="adaptive_lasso", ties=ties, censored=censored
    )
    grid = check_grid("lambda_", lambda_)
    options = {
        "family": family,
        "power": check_number("gamma", gamma, above=0, at_most=10),
        "alpha": check_number("alpha", alpha, above=0, at_most=1),
        "seed": check_seed(seed),
        **grid_options(nlambda, lambda_min_ratio, dfmax),
        **solver_options(standardize, tol, max_iter),
    }
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, intercept, event
    )
    design = inputs.design(family)
    options |= column_options(design, penalty_factor, lower_limits, upper_limits)
    fitter = AdaptiveLasso(initial=_read_initial(initial, design), **options)
    return fit_path(design, fitter, grid, Workers(n_jobs, progress))


def _read_initial(initial: Any, design: Design) -> str | Floats:
    if isinstance(initial, str):
        return check_choice("initial", initial, ("auto", "ols", "lasso", "ridge"))
    if isinstance(initial, CV | Model):
        initial = initial.coef() if isinstance(initial, CV) else initial.params
        if initial.ndim == 2:
            initial = (initial**2).sum(axis=1) ** 0.5
    if hasattr(initial, "keys") and "Intercept" in initial:
        initial = {name: value for name, value in initial.items() if name != "Intercept"}
    values = by_column("initial", initial, design, 0.0)
    if values is None or not np.isfinite(values).all():
        raise InputError("initial must name a method, or hold a finite coefficient a column.")
    return values
