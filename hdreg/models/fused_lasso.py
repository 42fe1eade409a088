"""The fused lasso."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from hdreg.base.calls import front_end
from hdreg.base.checks import check_grid, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.families import check_family
from hdreg.models.arguments import ModelData, grid_options, solver_options
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.path import Path, fit_path
from hdreg.solvers.fused.fused_lasso import FusedLasso, FusedSignal


@front_end
@as_in(glmnet)
def fused_lasso(
    formula: Any = None,
    data: Any = None,
    *,
    lambda1: float = 0,
    lambda2: Any = None,
    nlambda: int = 50,
    lambda_min_ratio: float | None = None,
    family: Any = "gaussian",
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = False,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    progress: Progress = "auto",
) -> Path:
    """Fit coefficients that are piecewise constant in column order (Tibshirani et al. 2005).

    The objective is ``|r|**2 / 2n + lambda1 * sum(|b|) + lambda2 * sum(|diff(b)|)``, and the path
    runs over `lambda2`.

    Parameters
    ----------
    formula, data
        A formula and a frame, or ``X`` and ``y``. ``X=None`` is the identity without an intercept,
        which smooths the signal ``y`` in linear time a point.
    lambda1 : float
    lambda2 : float or list, optional
        By default, `nlambda` values from the smallest one that makes all coefficients equal.
    family : "gaussian"
    unpenalized : str or list, optional
        Terms that are always in the model, and stand outside the order.

    Returns
    -------
    Path

    Examples
    --------
    >>> import hdreg as hd
    >>> path = hd.fused_lasso(None, [0.0, 0.2, 3.0, 3.2], lambda2=0.1)
    >>> path.coef(0.1).round(2).tolist()
    [0.3, 0.3, 2.9, 2.9]
    """
    family = check_family(family, ("gaussian",), method="fused_lasso")
    grid = check_grid("lambda2", lambda2)
    options = {
        "lambda1": check_number("lambda1", lambda1, at_least=0),
        **grid_options(nlambda, lambda_min_ratio, None),
        **solver_options(standardize, tol, max_iter),
    }
    del options["dfmax"]
    is_signal = formula is None
    if is_signal:
        given = {"subset": subset, "weights": weights, "unpenalized": unpenalized}
        given |= {"standardize": standardize or None, "missing": None if missing != "mean" else 1}
        formula, missing, intercept = _identity(data, given), "raise", False
    inputs = ModelData(formula, data, subset, weights, offset, missing, unpenalized, intercept)
    design = inputs.design(family)
    fitter = (FusedSignal if is_signal else FusedLasso)(**options)
    return fit_path(design, fitter, grid, Workers(1, progress))


def _identity(signal: Any, given: dict[str, Any]) -> sp.csc_array:
    if np.ndim(signal) == 0:
        raise InputError("Give the signal to smooth, as in fused_lasso(None, y), or give X and y.")
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name} does not apply to a plain signal. Leave it out, or give X.")
    return sp.eye_array(len(signal), format="csc")
