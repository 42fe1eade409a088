"""The square-root, LAD, quantile and Lq lassos, the lasso and the Dantzig selector."""

from typing import Any

from hdreg.base.calls import front_end
from hdreg.base.checks import check_choice, check_count, check_flag, check_grid, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Progress
from hdreg.families import Gaussian
from hdreg.families.quantile import Quantile
from hdreg.models.arguments import ModelData, solver_options
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.fitter import Fitter
from hdreg.solvers.slim.admm import SlimAdmm
from hdreg.solvers.slim.dantzig import Dantzig
from hdreg.solvers.slim.lad import LadLasso
from hdreg.solvers.slim.lasso import SlimLasso
from hdreg.solvers.slim.lq import LqLasso


@front_end
@as_in(glmnet)
def slim(
    formula: Any,
    data: Any = None,
    *,
    method: str = "lq",
    q: float = 2,
    tau: float = 0.5,
    lambda_: Any = None,
    nlambda: int = 50,
    lambda_min_value: float | None = None,
    lambda_min_ratio: float | None = None,
    res_sd: bool = False,
    solver: str = "auto",
    rho: float = 1,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = True,
    intercept: bool | str = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> Path:
    """Fit a path of square-root, LAD, quantile or Lq lassos, lassos or Dantzig selectors.

    These are the methods of R's flare, solved exactly, with a certificate for each point. With
    ``r`` the residuals and ``Z`` the standardised columns:

    - "lq" minimises ``norm(r, q) / n**(1/q) + lambda * norm(b, 1)``;
    - "lasso" minimises ``norm(r, 2)**2 / (2 n) + lambda * norm(b, 1)``;
    - "dantzig" minimises ``norm(b, 1)`` subject to ``max(abs(Z'r)) / n <= lambda``.

    Parameters
    ----------
    method : {"lq", "lasso", "dantzig"}
    q : float
        From 1, the LAD lasso, which resists outliers in the response, to 2, the square-root lasso.
    tau : float
        With ``q=1``, the quantile of the response to fit, between 0 and 1. The loss is then twice
        the mean check loss, so that 0.5 gives the LAD lasso.
    lambda_min_value, lambda_min_ratio : float, optional
        The last lambda, or that over the first. The default is ``sqrt(log(p) / n)``; for the lasso,
        that times the SD of y; for a quantile, that times ``2 sqrt(tau (1 - tau))``; for Dantzig,
        half the first.
    res_sd : bool
        Divide the response by its SD, which changes the unit of lambda for the lasso and Dantzig.
    solver : {"auto", "admm"}
        "auto" is exact. "admm" is flare's algorithm, held to the same certificate.
    rho : float
        Where the penalty parameter of ``solver="admm"`` starts. It is rebalanced from there.
    missing : {"drop", "raise", "mean", "pairwise"}
        "pairwise" builds the Dantzig selector's moments from the pairs that are present.
    standardize : bool
        Divide each column by its SD. Coefficients are always reported in the data's units.
    intercept : bool or "mean"
        It is fitted under the loss. With "mean" the fit passes through the means, as in flare.

    Returns
    -------
    Path

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.slim("y ~ .", hd.datasets.load("diabetes"))
    >>> list(path.at(0.3).selected)
    ['bmi', 'bp', 's5']
    >>> bool(path.converged.all())
    True
    """
    method = check_choice("method", method, ("lq", "lasso", "dantzig"))
    intercept = check_choice("intercept", intercept, (True, False, "mean"))
    grid = check_grid("lambda_", lambda_)
    family = _family(tau, method, q, intercept)
    options = {
        "family": family,
        "res_sd": check_flag("res_sd", res_sd),
        "mean_intercept": intercept == "mean",
        **_grid_options(grid, nlambda, lambda_min_value, lambda_min_ratio),
        **solver_options(standardize, tol, max_iter),
    }
    fitter = _fitter(method, q, solver, rho, options)
    inputs = ModelData(
        formula, data, subset, weights, offset, missing, unpenalized, bool(intercept)
    )
    design = inputs.design(family, allow_pairwise=method == "dantzig")
    if intercept == "mean" and not design.problem.intercept:
        raise InputError("intercept='mean' needs an intercept, but the formula removes it.")
    return fit_path(design, fitter, grid, Workers(n_jobs, progress))


def _family(tau: Any, method: str, q: Any, intercept: Any) -> Gaussian:
    tau = check_number("tau", tau, above=0, below=1)
    if tau == 0.5:
        return Gaussian()
    if method != "lq" or check_number("q", q) != 1:
        raise InputError("tau is the quantile of method='lq' with q=1. Give q=1, or leave tau out.")
    if intercept == "mean":
        raise InputError(
            "intercept='mean' holds the fit at the mean of y, so it cannot reach the quantile "
            f"tau={tau:g}. Use intercept=True."
        )
    return Quantile(tau)


def _grid_options(grid: Floats | None, nlambda: Any, value: Any, ratio: Any) -> dict[str, Any]:
    ends = {"lambda_": grid is not None, "lambda_min_value": value is not None}
    ends["lambda_min_ratio"] = ratio is not None
    if len(named := [name for name, present in ends.items() if present]) > 1:
        raise InputError(f"{named[0]} and {named[1]} both say where the path ends. Give only one.")
    if grid is not None and nlambda not in (50, len(grid)):
        raise InputError("lambda_ fixes the grid, so leave out nlambda.")
    if value is not None:
        value = check_number("lambda_min_value", value, above=0)
    if ratio is not None:
        ratio = check_number("lambda_min_ratio", ratio, above=0, below=1)
    return {
        "nlambda": check_count("nlambda", nlambda, at_most=1_000_000),
        "lambda_min_value": value,
        "lambda_min_ratio": ratio,
    }


def _fitter(method: str, q: Any, solver: Any, rho: Any, options: dict[str, Any]) -> Fitter:
    q = check_number("q", q, at_least=1, at_most=2)
    rho = check_number("rho", rho, above=0)
    if q != 2 and method != "lq":
        raise InputError(f"q belongs to method='lq'. Leave it out for {method!r}.")
    if check_choice("solver", solver, ("auto", "admm")) == "admm":
        return SlimAdmm(method=method, q=q, rho=rho, **options)
    if rho != 1:
        raise InputError("rho belongs to solver='admm'. Leave it out, or choose that solver.")
    if method == "dantzig":
        return Dantzig(**options)
    if method == "lasso":
        return SlimLasso(**options)
    if q == 1:
        return LadLasso(**options)
    return LqLasso(q=q, **options)
