"""The lasso in its bound form."""

from typing import Any

from hdreg.base.calls import front_end
from hdreg.base.checks import check_number
from hdreg.base.docstrings import as_in
from hdreg.base.progress import Stopwatch
from hdreg.base.types import Progress
from hdreg.models.arguments import ModelData, solver_options
from hdreg.models.glmnet import glmnet
from hdreg.results.paths.model import Model, make_model
from hdreg.solvers.homotopy.lasso_qp import BoundLasso


@front_end
@as_in(glmnet)
def lasso_qp(
    formula: Any,
    data: Any = None,
    *,
    bound: float,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    standardize: bool = True,
    intercept: bool = True,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    progress: Progress = "auto",
) -> Model:
    """Minimise the residual sum of squares subject to ``norm(b, 1) <= bound``.

    Each coefficient is split into two parts that are at least 0, and Clarabel solves the quadratic
    programme. The result has exact zeros, and equals ``lars(...).at(bound=bound)``.

    Parameters
    ----------
    bound : float
        The largest L1 norm of the penalised coefficients, with columns scaled to length 1.
    max_iter : int
        The most iterations of one programme.

    Returns
    -------
    Model
        Its ``lambda_`` is the constraint's multiplier, on the scale of `lars`.

    Examples
    --------
    >>> import hdreg as hd
    >>> model = hd.lasso_qp("y ~ .", hd.datasets.load("diabetes"), bound=100)
    >>> list(model.selected)
    ['bmi', 's5']
    """
    fitter = BoundLasso(
        bound=check_number("bound", bound, at_least=0),
        **solver_options(standardize, tol, max_iter),
    )
    inputs = ModelData(formula, data, subset, weights, offset, missing, unpenalized, intercept)
    design = inputs.design(fitter.family)
    with Stopwatch(fitter.label, progress):
        point = fitter.fit_bound(design.problem)
    return make_model(design, fitter, point)
