"""Sparse undirected graphical models: TIGER, CLIME and the graphical lasso."""

from typing import Any, Unpack

import numpy as np

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count, check_flag, check_grid, check_number
from hdreg.base.docstrings import as_in
from hdreg.base.errors import InputError, warn
from hdreg.base.parallel import Workers
from hdreg.base.types import Axes, Progress
from hdreg.models.adjacency import read_network
from hdreg.models.covariance_input import is_semidefinite
from hdreg.models.graph_input import GraphData, describe_repeats, read_graph_input
from hdreg.models.sugm_generator import SimulatedGraph
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions
from hdreg.results.graphs.graph import Graph
from hdreg.results.graphs.labels import GraphLabels
from hdreg.results.graphs.path import DEFAULT_RATIO, GraphPath, fit_graph_path
from hdreg.results.wording import counted
from hdreg.selection.graph_selection import FEWEST_ROWS
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.glasso import GraphicalLasso
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.sugm import Clime, Tiger

_MOST_LAMBDAS = 100_000


@front_end
def sugm(
    formula: Any = None,
    data: Any = None,
    *,
    method: str = "tiger",
    lambda_: Any = None,
    nlambda: int = 10,
    lambda_min_ratio: float = DEFAULT_RATIO,
    sym: str = "or",
    standardize: bool = False,
    perturb: bool | float = True,
    solver: str = "auto",
    rho: float = 1.0,
    S: Any = None,
    nobs: int | None = None,
    correlation: str = "pearson",
    subset: Any = None,
    weights: Any = None,
    missing: str = "drop",
    unpenalized: Any = None,
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> GraphPath:
    """Estimate a sparse precision matrix, and so a Gaussian graph, along a path of penalties.

    Parameters
    ----------
    formula : str or data
        A one-sided formula such as ``"~ . - id"``, or the data themselves, one column a node.
        Symmetric data are taken as a covariance matrix.
    data : DataFrame or dict, optional
        The columns that the formula names.
    method : {"tiger", "clime", "glasso"}
        TIGER fits a square-root lasso of each standardised column on the others. CLIME finds,
        for each j, the least ``|b|_1`` with ``max |S b - e_j| <= lambda``. The graphical lasso
        minimises ``tr(S W) - logdet W`` plus lambda times the L1 norm off the diagonal.
    lambda_ : float or array, optional
        The penalties. By default they fall from ``pi sqrt(log(d) / n)`` in even steps for TIGER,
        and by even factors from an empty graph for the others. CLIME's must be below 1.
    nlambda : int
        The number of default penalties.
    lambda_min_ratio : float
        The last default penalty over the first. If this and `lambda_` are left out, `select` goes
        on to smaller penalties when it needs them.
    sym : {"or", "and"}
        Whether an edge needs one or both of its ends to find it. Either way, the matrix keeps
        the smaller of two mirrored entries.
    standardize : bool
        Whether CLIME and the graphical lasso work on correlations. TIGER always does. Estimates
        are in the data's units.
    perturb : bool or float
        What CLIME adds to the diagonal of S. True is ``1 / sqrt(n)``.
    solver : {"auto", "admm"}
        The exact solvers, or ADMM for TIGER and CLIME.
    rho : float
        ADMM's penalty parameter.
    S : array or DataFrame, optional
        A covariance or correlation matrix, in place of data.
    nobs : int, optional
        The number of rows behind `S`.
    correlation : {"pearson", "spearman", "kendall"}
        With ranks, the model is Gaussian after some monotone transform of each column, and the
        estimate is the precision of those latent variables, standardised.
    subset, weights : str or array, optional
        A column's name, or one value a row. Weights are relative, as sampling weights are.
    missing : {"drop", "raise", "mean", "pairwise"}
        "pairwise" takes each covariance from the rows that have both columns. It needs CLIME or
        rank correlations.
    unpenalized : str or list, optional
        Covariates such as ``"age + factor(batch)"``, which are no nodes. Every node is adjusted
        for them by least squares. This needs Pearson's correlation and complete rows.
    tol : float
        The bound on the optimality certificate.
    max_iter : int
        The solver's limit on steps.
    n_jobs : int, optional
        Blocks of columns to solve at once; for the graphical lasso, connected components. The
        result does not depend on it.
    progress : bool or "auto"
        Whether to show a progress bar.

    Returns
    -------
    GraphPath

    Examples
    --------
    >>> import hdreg as hd
    >>> truth = hd.sugm_generator(n=1000, d=20, graph="hub", seed=1)
    >>> graph = hd.sugm(truth.data).at(0.12)
    >>> sorted(graph.degrees.nlargest(2).index)
    ['x1', 'x11']
    """
    method = check_choice("method", method, ("tiger", "clime", "glasso"))
    grid = check_grid("lambda_", lambda_)
    if grid is not None and (nlambda, lambda_min_ratio) != (10, 0.4):
        raise InputError("lambda_ fixes the grid, so leave out nlambda and lambda_min_ratio.")
    common = {
        "nlambda": check_count("nlambda", nlambda, at_most=_MOST_LAMBDAS),
        "lambda_min_ratio": check_number("lambda_min_ratio", lambda_min_ratio, above=0, below=1),
        "tol": check_number("tol", tol, above=0),
        "max_iter": check_count("max_iter", max_iter),
    }
    by_columns = {
        "sym": check_choice("sym", sym, ("or", "and")),
        "solver": check_choice("solver", solver, ("auto", "admm")),
        "rho": check_number("rho", rho, above=0),
    }
    fitter = _make_fitter(method, common, by_columns, standardize, perturb)
    inputs = GraphData(formula, data, subset, weights, missing, S, nobs, correlation, unpenalized)
    problem, labels = read_graph_input(inputs, allow_indefinite=method == "clime")
    _check_rows(problem, fitter, has_grid=grid is not None)
    _check_repeats(problem, labels, fitter)
    _check_units(problem, labels, fitter)
    return fit_graph_path(
        problem, labels, fitter, grid, lambda_min_ratio, Workers(n_jobs, progress)
    )


def _make_fitter(
    method: str, common: dict[str, Any], by_columns: dict[str, Any], standardize: Any, perturb: Any
) -> GraphFitter:
    standardize = check_flag("standardize", standardize)
    if by_columns["solver"] != "admm" and by_columns["rho"] != 1:
        raise InputError('rho is a parameter of ADMM. Leave it out, or use solver="admm".')
    if isinstance(perturb, bool | np.bool_):
        added = None if perturb else 0.0
    else:
        added = check_number("perturb", perturb, at_least=0)
    if method == "clime":
        return Clime(standardize=standardize, perturb=added, **by_columns, **common)
    if added:
        raise InputError('Only method="clime" perturbs the covariance matrix. Leave perturb out.')
    if method == "tiger":
        return Tiger(**by_columns, **common)
    if by_columns["solver"] == "admm":
        raise InputError('solver="admm" serves TIGER and CLIME. For "glasso", leave solver out.')
    return GraphicalLasso(standardize=standardize, **common)


def _check_rows(problem: GraphProblem, fitter: GraphFitter, has_grid: bool) -> None:
    """Refuse too few rows, and a covariance matrix that lacks what the method needs."""
    if problem.S is None:
        if problem.n_rows < FEWEST_ROWS:
            raise InputError(f"sugm needs at least {FEWEST_ROWS} rows, not {problem.n_rows}.")
        return
    if problem.n is None and isinstance(fitter, Tiger) and not has_grid:
        raise InputError(
            "TIGER's default penalties depend on the number of rows behind the covariance matrix. "
            "Give nobs=, or lambda_=."
        )
    if problem.n is None and isinstance(fitter, Clime) and fitter.perturb is None:
        raise InputError(
            "CLIME adds 1 / sqrt(n) to the diagonal of the covariance matrix, so it needs the "
            "number of rows. Give nobs=, or set perturb= to a number or False."
        )
    if not isinstance(fitter, Clime) and not is_semidefinite(problem.S):
        raise InputError(
            "S has a negative eigenvalue, so it is not the covariance matrix of any data. Use "
            'method="clime", which accepts that, or add a little to its diagonal.'
        )


def _check_repeats(problem: GraphProblem, labels: GraphLabels, fitter: GraphFitter) -> None:
    if not (message := describe_repeats(problem, labels)):
        return
    if isinstance(fitter, Tiger):
        raise InputError(f"{message}, so TIGER's precision is infinite. Leave one of them out.")
    warn(f"{message}, so their true precision is infinite. Leave one of them out.")


def _check_units(problem: GraphProblem, labels: GraphLabels, fitter: GraphFitter) -> None:
    """Warn where a method that is not standardised would mostly reflect the columns' units."""
    if not isinstance(fitter, Clime | GraphicalLasso) or fitter.standardize:
        return
    variances = problem.variances()
    if variances.max() > 100 * variances.min():
        wide, narrow = (str(labels.names[j]) for j in (variances.argmax(), variances.argmin()))
        ratio = np.sqrt(variances.max() / variances.min())
        warn(
            f"The SD of {wide!r} is {ratio:.3g} times that of {narrow!r}, and this method's graph "
            "depends on the units. Use standardize=True."
        )
    elif isinstance(fitter, Clime) and fitter.perturb is None:
        added, typical = fitter.added_variance(problem), np.median(variances)
        if added > 10 * typical:
            warn(
                f"CLIME adds {added:.2g} to variances of about {typical:.2g}, which swamps them. "
                "Use standardize=True, or a smaller perturb=."
            )


@forwarding(GraphPath.select)
def sugm_select(path: GraphPath, criterion: str | None = None, **options: Any) -> Graph:
    """Pick one graph of a path: ``path.select(criterion, ...)`` under R's name.

    Parameters
    ----------
    path : GraphPath

    Returns
    -------
    Graph

    Examples
    --------
    >>> import hdreg as hd
    >>> data = hd.sugm_generator(n=400, d=10, graph="band", seed=1).data
    >>> hd.sugm_select(hd.sugm(data), criterion="cv", seed=1).selection.name
    'cv'
    """
    if not isinstance(path, GraphPath):
        raise InputError(f"path must be the result of sugm(), not a {type(path).__name__}.")
    return path.select(criterion, **options)


@forwarding(NetworkOptions)
@as_in(Graph.plot)
def sugm_plot(graph: Any, *, ax: Axes | None = None, **nodes: Unpack[NetworkKeywords]) -> Axes:
    """Draw a graph, or an adjacency matrix.

    Parameters
    ----------
    graph : Graph, GraphPath, result of sugm_generator, or square matrix
        In a matrix, which may be sparse or a DataFrame, each non-zero entry off the diagonal is an
        edge. Unless all are 1, they also give the edges' signs and widths.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import hdreg as hd
    >>> hd.sugm_plot([[0, 1, 0], [1, 0, 1], [0, 1, 0]]).get_title()
    '3 nodes, 2 edges'
    """
    from hdreg.report.plots.network_plot import plot_network

    if isinstance(graph, Graph | GraphPath | SimulatedGraph):
        return graph.plot(ax=ax, **nodes)
    network = read_network("graph", graph).grouped(nodes.get("groups"))
    title = f"{len(network.names):,} nodes, {counted(len(network.first), 'edge')}"
    return plot_network(network, ax, NetworkOptions(**nodes), title)
