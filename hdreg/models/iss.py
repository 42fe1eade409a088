"""The Inverse Scale Space path."""

from typing import Any

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_count
from hdreg.base.docstrings import as_in
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.models.arguments import ModelData, solver_options
from hdreg.models.cv_shortcut import fit_for_cv
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.cv import CV
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.homotopy.iss import InverseScaleSpace


@front_end
@as_in(glmnet)
def iss(
    formula: Any,
    data: Any = None,
    *,
    nvar: int | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Compute the exact Inverse Scale Space path of a linear model, the limit of `lb`.

    A subgradient of the L1 norm grows with time at the rate ``Z'r / n``. The estimate is least
    squares under that subgradient's signs, so it is not shrunk, and it is constant between the
    times at which a variable enters (Osher et al. 2016). The path holds time 0 and those times.

    Parameters
    ----------
    nvar : int, optional
        End at the first model with this many penalised variables. By default the path runs on to
        least squares or a perfect fit.
    max_iter : int
        The most entries at one time.

    Returns
    -------
    Path

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.iss("y ~ .", hd.datasets.load("diabetes"), nvar=3)
    >>> path.df
    array([0, 1, 2, 3])
    >>> list(path.at(index=2).selected)
    ['bmi', 's5']
    """
    fitter = InverseScaleSpace(
        nvar=None if nvar is None else check_count("nvar", nvar),
        **solver_options(standardize, tol, max_iter),
    )
    inputs = ModelData(formula, data, subset, weights, offset, missing, unpenalized, intercept)
    design = inputs.design(fitter.family)
    return fit_path(design, fitter, None, Workers(n_jobs, progress))


@forwarding(iss, Path.cv)
def cv_iss(formula: Any, data: Any = None, *, nfolds: int = 5, **options: Any) -> CV:
    """Fit `iss` and choose its stopping time by cross-validation.

    Returns
    -------
    CV

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.cv_iss("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> "bmi" in cv.at("min").selected
    True
    """
    path, for_cv = fit_for_cv(iss, formula, data, options)
    return path.cv(nfolds, **for_cv)
