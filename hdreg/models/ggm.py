"""Gaussian graphical models by the Linearized Bregman iteration."""

from typing import Any

from hdreg.base.calls import front_end
from hdreg.base.checks import check_flag
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.models.covariance_input import is_semidefinite
from hdreg.models.graph_input import GraphData, read_graph_input
from hdreg.models.lb import lb
from hdreg.models.sugm import sugm
from hdreg.results.graphs.path import DEFAULT_TRATE, GraphPath, fit_graph_path
from hdreg.solvers.bregman.graphs import BregmanGaussian
from hdreg.solvers.bregman.options import MOST_STEPS, check_options


@front_end
@as_in(sugm, lb)
def ggm(
    formula: Any = None,
    data: Any = None,
    *,
    kappa: float | None = None,
    alpha: float | None = None,
    c: float | None = None,
    tlist: Any = None,
    nt: int = 100,
    trate: float = DEFAULT_TRATE,
    S: Any = None,
    nobs: int | None = None,
    correlation: str = "pearson",
    standardize: bool = False,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    max_iter: int = MOST_STEPS,
    progress: Progress = "auto",
) -> GraphPath:
    """Follow a path of sparse precision matrices, from a diagonal one towards the inverse of S.

    The loss is the composite likelihood: the sum over nodes of -log P(node | the others). The
    diagonal is not penalised. Columns in different units need `standardize`.

    Parameters
    ----------
    kappa : float, optional
        The damping factor. By default 1 over the mean variance.
    alpha : float, optional
        The step. By default ``c / (kappa * norm(S, 2) ** 2)`` for the covariance S with
        divisor n, and halved if that diverges. A given step that diverges is an error.
    c : float, optional
        By default 1.
    nobs : int, optional
        The number of rows behind `S`, which ``select("ebic")`` needs.
    standardize : bool
        Whether to iterate on the correlations. The matrices are in the data's units either way.
    max_iter : int
        A path that needs more steps is refused before it starts.
    missing : {"drop", "raise", "mean", "pairwise"}
        "pairwise" needs rank correlations, and takes each from the rows that have both columns.

    Returns
    -------
    GraphPath
        Over `t`.

    Examples
    --------
    >>> import hdreg as hd
    >>> truth = hd.sugm_generator(n=1000, d=8, graph="band", seed=1)
    >>> graph = hd.ggm(truth.data).at(sparsity=0.25)
    >>> bool((graph.adjacency.to_numpy() == truth.theta).all())
    True
    """
    options, grid = check_options(kappa, alpha, c, tlist, nt, trate, max_iter)
    options["standardize"] = check_flag("standardize", standardize)
    inputs = GraphData(formula, data, subset, weights, missing, S, nobs, correlation, unpenalized)
    problem, labels = read_graph_input(inputs)
    if problem.S is not None and not is_semidefinite(problem.S):
        raise InputError(
            "S has a negative eigenvalue, so it is not the covariance matrix of any data, and the "
            "loss has no lower bound. Add a little to its diagonal."
        )
    return fit_graph_path(
        problem, labels, BregmanGaussian(**options), grid, trate, Workers(1, progress)
    )
