"""Potts models by the Linearized Bregman iteration."""

from typing import Any

from hdreg.base.calls import front_end
from hdreg.base.checks import check_flag
from hdreg.base.docstrings import as_in
from hdreg.base.parallel import Workers
from hdreg.base.types import Progress
from hdreg.models.graph_input import GraphData, read_graph_input
from hdreg.models.ising import ising
from hdreg.results.graphs.path import DEFAULT_TRATE, GraphPath, fit_graph_path
from hdreg.solvers.bregman.graphs import BregmanPotts
from hdreg.solvers.bregman.options import MOST_STEPS, check_options


@front_end
@as_in(ising)
def potts(
    formula: Any = None,
    data: Any = None,
    *,
    kappa: float | None = None,
    alpha: float | None = None,
    c: float | None = None,
    tlist: Any = None,
    nt: int = 100,
    trate: float = DEFAULT_TRATE,
    group: bool = False,
    intercept: bool = True,
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    unpenalized: None = None,
    max_iter: int = MOST_STEPS,
    progress: Progress = "auto",
) -> GraphPath:
    """Follow a path of sparse Potts models for categorical variables.

    Each pair of levels of two nodes has a coupling, and each level an intercept. The loss is the
    composite likelihood: the sum over nodes of -log P(node | the others).

    Parameters
    ----------
    formula : str or data
        A one-sided formula such as ``"~ . - id"``, or the data themselves, one column a node.
        Levels may be text, numbers or categories, and their count may differ between columns.
    alpha : float, optional
        The step. By default ``c * n / (kappa * norm(Z, 2) ** 2)`` for the levels' centred
        indicators Z, and halved if that diverges. A given step that diverges is an error.
    c : float, optional
        By default 1.
    group : bool
        Whether all couplings between two nodes enter together.
    intercept : bool
        Whether the levels have intercepts. Without them the empty model gives even chances.

    Returns
    -------
    GraphPath
        Over `t`. Both axes of a graph's `matrix` are (variable, level).

    Examples
    --------
    >>> import hdreg as hd
    >>> factors = hd.datasets.load("gbsg2")[["horTh", "menostat", "tgrade"]]
    >>> graph = hd.potts(factors, group=True).select("ebic")
    >>> graph.edges()[["source", "target"]].to_numpy().tolist()
    [['horTh', 'menostat']]
    """
    options, grid = check_options(kappa, alpha, c, tlist, nt, trate, max_iter)
    options["intercept"] = check_flag("intercept", intercept)
    fitter = BregmanPotts(group=check_flag("group", group), **options)
    inputs = GraphData(formula, data, subset, weights, missing, unpenalized=unpenalized)
    problem, labels = read_graph_input(inputs, "categorical")
    return fit_graph_path(problem, labels, fitter, grid, trate, Workers(1, progress))
