"""Gaussian data from a graph that is known."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from hdreg.base.calls import forwarding, front_end
from hdreg.base.checks import check_choice, check_count, check_number, check_seed
from hdreg.base.errors import InputError
from hdreg.base.long_calls import decomposed, interruptible
from hdreg.base.memory import require_memory
from hdreg.base.parallel import one_blas_thread
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Bools, Floats, Seed
from hdreg.models.adjacency import read_network
from hdreg.report.plots.network import NetworkKeywords, NetworkOptions
from hdreg.report.tables.table import Printable, Table
from hdreg.results.wording import counted
from hdreg.solvers.graphs.problem import GraphProblem, to_correlation

_USES = {
    "random": ("prob",),
    "hub": ("g",),
    "cluster": ("g", "prob"),
    "band": ("g",),
    "scale-free": (),
}


@stored("SimulatedGraph")
class SimulatedGraph(Printable):
    """Data from :func:`sugm_generator`, and the truth behind them. Arrays are read-only.

    Attributes
    ----------
    data : ndarray
        Shape (n, d).
    sigma : ndarray
        The true covariance matrix, which has a unit diagonal.
    omega : ndarray
        Its inverse, with exact zeros where there is no edge.
    theta : ndarray of bool
        The adjacency matrix.
    graph : str
        The kind of graph.
    seed : int
        The seed that gives these data again.
    """

    data: Floats
    sigma: Floats
    omega: Floats
    theta: Bools
    graph: str
    seed: int

    def __post_init__(self) -> None:
        for array in (self.data, self.sigma, self.omega, self.theta):
            array.flags.writeable = False

    @property
    def sigmahat(self) -> Floats:
        """The sample correlation matrix, which estimates `sigma`."""
        correlation = GraphProblem(self.data).covariance()
        to_correlation(correlation)
        return correlation

    @property
    def sparsity(self) -> float:
        """Edges over d (d - 1) / 2."""
        return float(self.theta.sum() / (self.theta.size - len(self.theta)))

    @forwarding(NetworkOptions)
    def plot(
        self, kind: str = "network", *, ax: Axes | None = None, **nodes: Unpack[NetworkKeywords]
    ) -> Axes:
        """Draw the true graph, as a "network" or a "heatmap". See :meth:`Graph.plot`."""
        from hdreg.report.plots.graphs import plot_graph

        root = np.sqrt(self.omega.diagonal())
        network = read_network("omega", -self.omega / root / root[:, None]).grouped(
            nodes.get("groups")
        )
        network = replace(network, meaning="Partial correlation", signed=True)
        title = f"True {self.graph} graph: {counted(len(network.first), 'edge')}"
        kind = check_choice("kind", kind, ("network", "heatmap"))
        return plot_graph(kind, network, ax, NetworkOptions(**nodes), title)

    def _brief(self) -> Table:
        n, d = self.data.shape
        edges = counted(int(self.theta.sum()) // 2, "edge")
        lines = [
            f"{d:,} nodes, {n:,} observations, seed {self.seed}",
            f"{edges} (sparsity {self.sparsity:.3g})",
        ]
        return Table(pd.DataFrame(), f"Gaussian data from a {self.graph} graph", lines)


@front_end
def sugm_generator(
    n: int = 200,
    d: int = 50,
    graph: str = "random",
    *,
    v: float = 0.3,
    u: float = 0.1,
    g: int | None = None,
    prob: float | None = None,
    seed: Seed = None,
) -> SimulatedGraph:
    """Draw Gaussian data whose precision matrix has a chosen kind of graph.

    Parameters
    ----------
    n, d : int
        The numbers of rows and nodes.
    graph : {"random", "hub", "cluster", "band", "scale-free"}
        Edges at random; `g` stars; `g` groups with random edges inside; nodes up to `g` apart;
        or a tree grown by preferential attachment.
    v : float
        The precision at each edge, before rescaling. If positive, partial correlations are
        negative.
    u : float
        The diagonal is the size of the smallest eigenvalue, plus 0.1, plus `u`. The inverse is
        then rescaled to a correlation matrix.
    g : int, optional
        The number of groups, by default d / 20 rounded up and at least 2; or the band's width,
        by default 1.
    prob : float, optional
        The chance of an edge: by default 3 / d, and within a cluster 6 g / d, or 0.3 if groups
        have more than 30 members.
    seed : int or Generator, optional
        Fixes the graph and the data.

    Returns
    -------
    SimulatedGraph
        With `data`, `sigma`, `sigmahat`, `omega`, `theta`, `sparsity` and `plot()`.

    Examples
    --------
    >>> import hdreg as hd
    >>> hd.sugm_generator(n=100, d=40, graph="hub", seed=1)
    Gaussian data from a hub graph
    40 nodes, 100 observations, seed 1
    38 edges (sparsity 0.0487)
    """
    n, d = check_count("n", n, at_least=2), check_count("d", d, at_least=2)
    graph = check_choice("graph", graph, _USES)
    v, u = check_number("v", v), check_number("u", u, at_least=0)
    if not 0 < abs(v) <= 1e6:
        raise InputError(f"v must not be zero, nor larger in size than a million, but it is {v:g}.")
    for name, value in (("g", g), ("prob", prob)):
        if value is not None and name not in _USES[graph]:
            raise InputError(f"A {graph} graph has no use for {name}. Leave it out.")
    if g is not None:
        g = check_count("g", g, at_most=d)
    if prob is not None:
        prob = check_number("prob", prob, at_least=0, at_most=1)
    require_memory(8 * d * (5 * d + 2 * n), f"Drawing {n:,} rows of {d:,} nodes", "Lower n or d.")

    seed = check_seed(seed)
    rng = np.random.default_rng(seed)
    upper = _draw_edges(graph, d, g, prob, rng)
    theta = upper | upper.T
    with one_blas_thread():
        sigma, omega = _matrices(theta, v, u)
        root = decomposed(np.linalg.cholesky, sigma)
        data = interruptible(2.0 * n * d * d, np.matmul, rng.standard_normal((n, d)), root.T)
    return SimulatedGraph(data, sigma, omega, theta, graph, seed)


def _draw_edges(
    graph: str, d: int, g: int | None, prob: float | None, rng: np.random.Generator
) -> Bools:
    """The adjacency matrix above its diagonal."""
    if graph == "random":
        return np.triu(rng.random((d, d)) < (3 / d if prob is None else prob), 1)
    if graph == "band":
        return np.triu(np.tri(d, k=g or 1, dtype=np.bool_), 1)
    if graph == "scale-free":
        return _attach_by_degree(d, rng)
    g = g or max(math.ceil(d / 20), 2)
    sizes = d // g + (np.arange(g) >= g - d % g)
    group = np.repeat(np.arange(g), sizes)
    together = np.triu(group[:, None] == group, 1)
    if graph == "hub":
        return together & (np.diff(group, prepend=-1) > 0)[:, None]
    if prob is None:
        prob = 0.3 if d / g > 30 else 6 * g / d
    return together & (rng.random((d, d)) < prob)


def _attach_by_degree(d: int, rng: np.random.Generator) -> Bools:
    """Each new node joins an earlier one, with a chance in proportion to that one's degree."""
    upper = np.zeros((d, d), dtype=np.bool_)
    upper[0, 1] = True
    ends = [0, 1]
    for node in range(2, d):
        partner = ends[rng.integers(len(ends))]
        upper[partner, node] = True
        ends += [partner, node]
    return upper


def _matrices(theta: Bools, v: float, u: float) -> tuple[Floats, Floats]:
    """The covariance, with a unit diagonal, and its inverse."""
    omega = np.where(theta, v, 0.0)
    np.fill_diagonal(omega, abs(decomposed(np.linalg.eigvalsh, omega)[0]) + 0.1 + u)
    sigma = decomposed(np.linalg.inv, omega)
    sigma = (sigma + sigma.T) / 2
    sd = to_correlation(sigma)
    omega *= sd[:, None] * sd
    return sigma, omega
