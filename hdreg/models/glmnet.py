"""The lasso, the elastic net and ridge regression."""

import inspect
from functools import partial
from typing import Any, NamedTuple

from pandas.api.types import is_list_like

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_flag, check_grid, check_number, check_numbers
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Progress
from hdreg.families import check_family
from hdreg.formula import Design
from hdreg.models.arguments import (
    EVERY_FAMILY,
    ModelData,
    column_options,
    grid_options,
    solver_options,
)
from hdreg.models.cv_shortcut import fit_for_cv
from hdreg.results.paths.cv import CV
from hdreg.results.paths.path import Path, best_cv, cv_until_turned, fit_path, fit_paths
from hdreg.selection.tuning import CVOptions
from hdreg.solvers.engine.elastic_net import ElasticNet
from hdreg.solvers.engine.options import EngineOptions
from hdreg.solvers.groups.lasso import GroupLasso
from hdreg.solvers.responses.fitter import SharedColumns


@front_end
def glmnet(
    formula: Any,
    data: Any = None,
    *,
    family: Any = "gaussian",
    alpha: float = 1,
    lambda_: Any = None,
    nlambda: int = 100,
    lambda_min_ratio: float | None = None,
    penalty_factor: Any = None,
    lower_limits: Any = None,
    upper_limits: Any = None,
    dfmax: int | None = None,
    scale_response: bool = False,
    ties: str = "breslow",
    type_multinomial: str = "ungrouped",
    solver: str = "auto",
    rho: float | None = None,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    event: Any = None,
    censored: Any = None,
    cluster: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Fit a path of lasso, elastic net or ridge regressions, each with a certificate.

    The objective is the weighted mean of the negative log-likelihood, plus
    ``lambda * sum(f * (alpha * |b| + (1 - alpha) * b**2 / 2))`` (Friedman et al. 2010).

    Parameters
    ----------
    formula, data
        A formula and a frame, or ``X`` and ``y``.
    family : str or statsmodels family
        "gaussian", "binomial", "poisson", "multinomial", "ordinal" (ordered levels), "mgaussian"
        (several responses), "cox", "finegray" (competing risks), or an object such as
        ``Gamma(Log())``.
    alpha : float
        The mix, from 0 for ridge to 1 for the lasso.
    lambda_ : float or list, optional
        The penalties. By default, `nlambda` of them fall geometrically from the smallest one with
        an empty model.
    nlambda : int
    lambda_min_ratio : float, optional
        The last lambda over the first: 0.01 with fewer rows than columns, else 1e-4.
    penalty_factor : float, list or dict, optional
        The factors ``f``, used as given. A dict names terms or columns. Infinity bars a column.
    lower_limits, upper_limits : float, list or dict, optional
        Bounds on the coefficients, in the data's units. They must admit zero.
    dfmax : int, optional
        End the path before a model with more penalised variables than this.
    scale_response : bool
        Divide the Gaussian ridge term by the response's SD, as R's glmnet does.
    ties : {"breslow", "efron"}
        For Cox models.
    type_multinomial : {"ungrouped", "grouped"}
        "grouped" selects a column for all classes at once.
    solver : {"auto", "cd", "fista", "admm"}
        "auto" is the exact engine. The others solve the Gaussian problem to the same certificate.
    rho : float, optional
        The first step of ``solver="admm"``, 1 by default. It is then balanced automatically.
    subset, weights, offset : str or array, optional
        A column's name, or one value a row.
    missing : {"drop", "raise", "mean"}
    unpenalized : str or list, optional
        Terms that are always in the model.
    event : optional
        The level of a binary response or a status that is the event. By default the later one.
    censored : optional
        For Fine-Gray, the cause that means no event, if it is not 0.
    cluster : str or array, optional
        Labels of rows that are not independent, such as a subject's. `Path.cv` keeps each whole.
    standardize, intercept : bool
        Coefficients are always reported in the data's units.
    tol : float
        The bound on each point's certificate, ``kkt``.
    max_iter : int
        The most iterations for one lambda.
    n_jobs : int, optional
        Threads for the products with X. The result does not depend on it.
    progress : bool or "auto"
        Whether to show how long the fit has run. "auto" does after two seconds in a terminal
        or notebook.

    Returns
    -------
    Path

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.glmnet("y ~ .", hd.datasets.load("diabetes"))
    >>> list(path.at(20).selected)
    ['bmi', 'bp', 's5']
    >>> bool(path.converged.all())
    True
    """
    return fit_path(*_plan(**locals()))


class _Plan(NamedTuple):
    """The arguments of `fit_path`."""

    design: Design
    fitter: EngineOptions
    grid: Floats | None
    workers: Workers


def _plan(
    formula: Any,
    data: Any,
    *,
    family: Any,
    alpha: float,
    lambda_: Any,
    scale_response: bool,
    type_multinomial: str,
    solver: str,
    rho: float | None,
    **given: Any,
) -> _Plan:
    """Checks every argument of `glmnet`, and fits nothing."""

    def named(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    family = check_family(
        family, ("mgaussian", *EVERY_FAMILY), method="glmnet", **named("ties", "censored")
    )
    solver = check_choice("solver", solver, ("auto", "cd", "fista", "admm"))
    grouping = check_choice("type_multinomial", type_multinomial, ("ungrouped", "grouped"))
    if grouping == "grouped" and family.name != "multinomial":
        raise InputError("type_multinomial='grouped' needs family='multinomial'.")
    if solver != "auto" and family.name != "gaussian":
        raise InputError(
            f"solver={solver!r} fits only the gaussian family. Use 'auto' for {family.name}."
        )
    if rho is not None and solver != "admm":
        raise InputError("rho belongs to solver='admm'. Leave it out, or choose that solver.")
    if is_list_like(alpha):
        raise InputError("alpha must be one number. cv_glmnet(alpha=[...]) compares several.")
    grid = check_grid("lambda_", lambda_)
    options = {
        "family": family,
        "alpha": check_number("alpha", alpha, at_least=0, at_most=1),
        "scale_response": check_flag("scale_response", scale_response),
        "solver": "newton" if solver == "auto" else solver,
        "rho": 1.0 if rho is None else check_number("rho", rho, at_least=1e-8, at_most=1e8),
        **grid_options(**named("nlambda", "lambda_min_ratio", "dfmax")),
        **solver_options(**named("standardize", "tol", "max_iter")),
    }
    rows = named("subset", "weights", "offset", "missing", "event", "cluster")
    inputs = ModelData(formula, data, **rows, **named("unpenalized", "intercept"))
    design = inputs.design(family, allow_empty=True)
    workers = Workers(**named("n_jobs", "progress"))
    options |= column_options(design, **named("penalty_factor", "lower_limits", "upper_limits"))
    if grouping == "ungrouped" and not family.selects_whole_columns:
        return _Plan(design, ElasticNet(**options), grid, workers)
    if options["lower_limits"] is not None or options["upper_limits"] is not None:
        asked, other = "type_multinomial='grouped'", "use 'ungrouped'"
        if family.selects_whole_columns:
            asked, other = f"family={family.name!r}", "fit each response on its own"
        raise InputError(
            f"{asked} does not combine with limits or an infinite penalty_factor. Leave them out, "
            f"or {other}."
        )
    fitter = SharedColumns if family.selects_whole_columns else GroupLasso
    return _Plan(design, fitter(**options), grid, workers)


@forwarding(glmnet, Path.cv)
def cv_glmnet(
    formula: Any,
    data: Any = None,
    *,
    alpha: Any = 1,
    nfolds: int = 10,
    rule: str = "1se",
    **options: Any,
) -> CV:
    """Fit `glmnet` and cross-validate it.

    On an opened matrix the path ends once the error has clearly turned up, unless `lambda_` or
    `lambda_min_ratio` is given.

    Parameters
    ----------
    alpha : float or list
        Several mixes are compared on the same folds, and the best one's result is returned.
    rule : {"1se", "min"}
        The point that the result's ``coef`` and ``predict`` use.

    Returns
    -------
    CV

    Examples
    --------
    >>> import hdreg as hd
    >>> cv = hd.cv_glmnet("y ~ .", hd.datasets.load("diabetes"), seed=1)
    >>> bool(cv.lambda_1se > cv.lambda_min)
    True
    """
    first, *others = dict.fromkeys(
        check_number("alpha", mix, at_least=0, at_most=1) for mix in check_numbers("alpha", alpha)
    )
    plan = partial(_plan, **inspect.unwrap(glmnet).__kwdefaults__)
    (design, fitter, grid, workers), for_cv = fit_for_cv(
        plan, formula, data, options | {"alpha": first}
    )
    fitters = [fitter, *map(fitter.with_mix, others)]
    settings = CVOptions(nfolds, rule=rule, **for_cv)
    if design.problem.store.is_opened and grid is None and fitter.lambda_min_ratio is None:
        return cv_until_turned(design, fitters, settings)
    return best_cv(fit_paths(design, fitters, grid, workers), settings)
