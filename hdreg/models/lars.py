"""Least angle regression, and the lasso and forward stagewise paths that it leads to."""

from typing import Any

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count
from hdreg.base.docstrings import as_in
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.models.arguments import ModelData, solver_options
from hdreg.models.cv_shortcut import fit_for_cv
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.cv import CV
from hdreg.results.paths.lars_path import LarsPath, lars_path
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.homotopy.lars import LABELS, Lars


@front_end
@as_in(glmnet)
def lars(
    formula: Any,
    data: Any = None,
    *,
    type: str = "lasso",
    max_steps: int | None = None,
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
) -> LarsPath:
    """Compute every knot of a piecewise linear path, from the empty model to least squares.

    Columns are scaled to length 1, and lambda is the largest ``abs(Z'r)`` (Efron et al. 2004).
    Tied variables enter together. A column in the span of the moving ones stays at zero.

    Parameters
    ----------
    type : {"lasso", "lar", "forward_stagewise"}
        "lar" never drops a variable. The lasso drops one whose coefficient meets zero, and forward
        stagewise holds one still rather than move it against its correlation.
    max_steps : int, optional
        End after this many steps. Only forward stagewise has a default: 8 times the lesser of the
        numbers of columns and of rows less one.
    max_iter : int
        The most entries and drops at one knot.

    Returns
    -------
    Path
        It also has ``actions``, the order of entries and drops, ``cp`` and ``select("cp")``.

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.lars("y ~ .", hd.datasets.load("diabetes"))
    >>> list(path.actions["term"][:4])
    ['bmi', 's5', 'bp', 's3']
    >>> list(path.at(bound=100).selected)
    ['bmi', 's5']
    """
    spelled = type.replace(".", "_") if isinstance(type, str) else type
    fitter = Lars(
        type=check_choice("type", spelled, LABELS),
        max_steps=None if max_steps is None else check_count("max_steps", max_steps),
        **solver_options(standardize, tol, max_iter),
    )
    inputs = ModelData(formula, data, subset, weights, offset, missing, unpenalized, intercept)
    path = fit_path(inputs.design(fitter.family), fitter, None, Workers(n_jobs, progress))
    return lars_path(path._record)


@forwarding(lars, Path.cv)
def cv_lars(formula: Any, data: Any = None, *, nfolds: int = 10, **options: Any) -> CV:
    """Fit `lars` and cross-validate it at its knots.

    Returns
    -------
    CV

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.cv_lars("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> "bmi" in cv.at("min").selected
    True
    """
    path, for_cv = fit_for_cv(lars, formula, data, options)
    return path.cv(nfolds, **for_cv)
