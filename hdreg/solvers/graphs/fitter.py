"""The graph fitter: one method's options, and the one job of turning arrays into a graph path."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from hdreg.base.parallel import SERIAL, Workers
from hdreg.base.types import Floats
from hdreg.solvers.graphs.gaussian_losses import gaussian_likelihood, trace_l2
from hdreg.solvers.graphs.incomplete import observed_likelihood
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.raw_path import RawGraphPath


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphFitter(ABC):
    """A frozen record of a graph method's options.

    Off-grid solves, StARS, cross-validation and the extended BIC are written against this class
    alone. A fitter never warns: it reports through the RawGraphPath. In a subset of rows it must
    cope with a constant column and with a level that does not occur.
    """

    tol: float = 1e-6
    max_iter: int = 100_000

    parameter: ClassVar[Literal["lambda", "t"]] = "lambda"
    model: ClassVar[Literal["gaussian", "ising", "potts"]] = "gaussian"
    """What the matrix is: a precision, couplings of nodes, or couplings of (node, level)."""
    losses: ClassVar[tuple[str, ...]] = ("likelihood", "tracel2")
    """The names that `loss` accepts. The first is the default, and serves `deviance`."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The method's name for titles, such as "Graphical lasso"."""

    @abstractmethod
    def fit(
        self, problem: GraphProblem, grid: Floats | None = None, workers: Workers = SERIAL
    ) -> RawGraphPath:
        """The path on `grid`, which is in path order, or on the method's own grid."""

    def solve(self, problem: GraphProblem, path: RawGraphPath, points: Floats) -> RawGraphPath:
        """Solutions at `points`, in path order, that belong with the fitted `path`."""
        return self.fit(problem, points)

    def longer_grid(self, grid: Floats) -> Floats:
        """The grid continued by its last factor, until lambda has halved or the time doubled."""
        factor = grid[-1] / grid[-2]
        count = min(math.ceil(math.log(2) / abs(math.log(factor))), max(len(grid), 10))
        return np.append(grid, grid[-1] * factor ** np.arange(1, count + 1))

    def earlier_grid(self, grid: Floats) -> Floats:
        """The grid continued likewise before its first point, towards the empty graph."""
        return self.longer_grid(grid[::-1])[::-1].copy()

    def resampled(self, path: RawGraphPath) -> "GraphFitter":
        """The fitter for folds and subsamples, with any choices that `path` made now fixed."""
        return self

    def loss(
        self, train: GraphProblem, test: GraphProblem, path: RawGraphPath, name: str
    ) -> Floats:
        """The mean loss of a row of `test` at each point of `path`, which was fitted to `train`.

        For a precision W, "likelihood" is tr(S W) - logdet W. A composite likelihood is the sum
        over nodes of -log P(node | the others). Both may be infinite. `test` may be `train`, and
        then it may hold a covariance matrix and no rows.
        """
        S = train.covariance() if test is train else test.scatter(train)
        return gaussian_likelihood(S, path) if name == "likelihood" else trace_l2(S, path)

    def mean_loss(
        self, train: GraphProblem, test: GraphProblem, path: RawGraphPath, name: str
    ) -> Floats:
        """`loss`; but rows with missing cells have the likelihood of the cells that are present.

        Pairwise covariances may be indefinite, and then reward any estimate that is near singular.
        """
        if test.pairwise and name == "likelihood":
            return observed_likelihood(test.scores(train), test.norm_weights, path)
        return self.loss(train, test, path, name)

    def deviance(self, problem: GraphProblem, path: RawGraphPath) -> Floats:
        """Minus twice the log-likelihood, up to a constant, for the extended BIC.

        A composite likelihood meets each edge from both ends, so it is halved.
        """
        size = problem.kish_size if problem.pairwise else problem.effective_n
        assert size is not None
        return size * self.mean_loss(problem, problem, path, self.losses[0])

    def degrees_of_freedom(self, problem: GraphProblem, path: RawGraphPath) -> Floats:
        """The number of free parameters off the diagonal at each point."""
        return np.diff(path.upper.indptr).astype(np.float64)
