"""Ising models by the Linearized Bregman iteration."""

from typing import Any

from hdreg.base.calls import front_end
from hdreg.base.checks import check_flag, check_numbers
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.models.ggm import ggm
from hdreg.models.graph_input import GraphData, read_graph_input
from hdreg.results.graphs.path import DEFAULT_TRATE, GraphPath, fit_graph_path
from hdreg.solvers.bregman.graphs import BregmanIsing
from hdreg.solvers.bregman.options import MOST_STEPS, check_options


@front_end
@as_in(ggm)
def ising(
    formula: Any = None,
    data: Any = None,
    *,
    kappa: float | None = None,
    alpha: float | None = None,
    c: float | None = None,
    tlist: Any = None,
    nt: int = 100,
    trate: float = DEFAULT_TRATE,
    responses: tuple[int, int] = (-1, 1),
    intercept: bool = True,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    unpenalized: None = None,
    max_iter: int = MOST_STEPS,
    progress: Progress = "auto",
) -> GraphPath:
    """Follow a path of sparse Ising models for variables with two values each.

    The loss is the composite likelihood: the sum over nodes of -log P(node | the others).

    Parameters
    ----------
    formula : str or data
        A one-sided formula such as ``"~ . - id"``, or the data themselves, one column a node.
        A column's two values may be numbers, text or booleans. The later one counts as 1.
    kappa : float, optional
        The damping factor. By default 10.
    alpha : float, optional
        The step. By default ``c * n / (kappa * norm(Z, 2) ** 2)`` for the centred data Z
        on -1 and 1, and halved if that diverges. A given step that diverges is an error.
    c : float, optional
        By default 2.
    responses : {(-1, 1), (0, 1)}
        The coding that the results are for. On -1 and 1, a node's log-odds are ``h + J x``.
        On 0 and 1, the same model has the couplings ``2 J`` and the intercepts ``h - J 1``.
    intercept : bool
        Whether to fit ``h``, or hold it at 0. That is on -1 and 1, whatever `responses` is.
    missing : {"drop", "raise", "mean"}
        "mean" fills in a column's commonest value.
    unpenalized : None
        A discrete graph cannot be adjusted for covariates, so any terms are refused.

    Returns
    -------
    GraphPath
        Over `t`. A graph's `matrix` has the couplings, and its `intercept` the nodes' own terms.

    Examples
    --------
    >>> import hdreg as hd
    >>> cancer = hd.datasets.load("breast_cancer").iloc[:, :5]
    >>> path = hd.ising(cancer > cancer.median())
    >>> path.at(sparsity=0.3).n_edges
    3
    """
    options, grid = check_options(kappa, alpha, c, tlist, nt, trate, max_iter)
    options["intercept"] = check_flag("intercept", intercept)
    coding = check_numbers("responses", responses).tolist()
    if coding not in ([-1, 1], [0, 1]):
        raise InputError(
            f"responses must be (-1, 1) or (0, 1), not {responses!r}. It is the coding of the "
            "results; the data may use any two values."
        )
    inputs = GraphData(formula, data, subset, weights, missing, unpenalized=unpenalized)
    problem, labels = read_graph_input(inputs, "binary")
    fitter = BregmanIsing(zero_one=coding == [0, 1], **options)
    return fit_graph_path(problem, labels, fitter, grid, trate, Workers(1, progress))
