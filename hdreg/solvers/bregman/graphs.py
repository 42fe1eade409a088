"""The Linearized Bregman fitters for Gaussian, Ising and Potts graphs."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hdreg.base.parallel import SERIAL, Workers, check_cancelled
from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.solvers.bregman.graph_systems import (
    DiscretePairs,
    GaussianPairs,
    Pairs,
    discrete_features,
)
from hdreg.solvers.bregman.options import BregmanOptions, BregmanRun, Steps, run_again
from hdreg.solvers.graphs.fitter import GraphFitter
from hdreg.solvers.graphs.problem import GraphProblem
from hdreg.solvers.graphs.raw_path import RawGraphPath, node_edges, pack_pairs


@dataclass(frozen=True, kw_only=True, eq=False)
class BregmanGraph(BregmanOptions, GraphFitter):
    """The iteration on a composite likelihood: the sum over nodes of -log P(node | the others)."""

    intercept: bool = True

    parameter = "t"
    losses = ("likelihood",)
    step_constant: ClassVar[float] = 1.0

    @abstractmethod
    def _system(self, problem: GraphProblem) -> Pairs: ...

    def _default_kappa(self, system: Pairs) -> float:
        return 10.0

    def fit(
        self, problem: GraphProblem, grid: Floats | None = None, workers: Workers = SERIAL
    ) -> RawGraphPath:
        system = self._system(problem)
        kappa = self.kappa or self._default_kappa(system)
        alpha = self.alpha or (self.c or self.step_constant) / kappa / (system.curvature() or 1.0)
        steps = Steps(kappa, alpha, intercept_factor=float(self.intercept))
        return self._raw_path(problem, system, self._run(system, grid, steps, workers.progress))

    def solve(self, problem: GraphProblem, path: RawGraphPath, points: Floats) -> RawGraphPath:
        system = self._system(problem)
        return self._raw_path(problem, system, run_again(system, points, path, "auto"))

    def resampled(self, path: RawGraphPath) -> Self:
        return replace(self, kappa=path.extra["kappa"])

    def _raw_path(self, problem: GraphProblem, system: Pairs, run: BregmanRun) -> RawGraphPath:
        n_entries, m = len(system.rows), len(run.times)
        entries, free = run.values[:n_entries].tocoo(), run.values[n_entries:].toarray().T
        rows, columns = system.rows[entries.row], system.columns[entries.row]
        upper = pack_pairs(entries.col, rows, columns, entries.data, system.size, m)
        is_gaussian = self.model == "gaussian"
        return RawGraphPath(
            grid=run.times,
            upper=upper,
            diagonal=free if is_gaussian else np.zeros_like(free),
            edges=node_edges(upper, problem.n_levels if self.model == "potts" else None),
            kkt=np.full(m, np.nan),
            n_iter=run.n_iter,
            intercept=None if is_gaussian else free,
            notes=run.notes,
            warnings=run.warnings,
            extra=run.steps._asdict(),
        )


@stored("BregmanGaussian", kw_only=True)
class BregmanGaussian(BregmanGraph):
    standardize: bool = False

    model = "gaussian"
    label = "Linearized Bregman Gaussian"

    def _system(self, problem: GraphProblem) -> Pairs:
        return GaussianPairs(problem, self.standardize)

    def _raw_path(self, problem: GraphProblem, system: Pairs, run: BregmanRun) -> RawGraphPath:
        assert isinstance(system, GaussianPairs)
        scale, values = system.scale, run.values.copy()
        values.data /= np.append(scale[system.rows] * scale[system.columns], scale**2)[
            values.indices
        ]
        return super()._raw_path(problem, system, run._replace(values=values))

    def _default_kappa(self, system: Pairs) -> float:
        return 1 / float(np.mean(1 / system.free))

    def loss(
        self, train: GraphProblem, test: GraphProblem, path: RawGraphPath, name: str
    ) -> Floats:
        S = train.covariance() if test is train else test.scatter(train)
        losses = (math.log(2 * math.pi) - np.log(path.diagonal)).sum(axis=1)
        for point in range(len(path)):
            check_cancelled()
            W = path.matrix(point)
            losses[point] += W.multiply(W @ S).sum(axis=1) @ (1 / path.diagonal[point])
        return losses / 2


@stored("BregmanIsing", kw_only=True)
class BregmanIsing(BregmanGraph):
    """The iteration is on -1 and 1. `zero_one` reports the same model for nodes of 0 and 1."""

    zero_one: bool = False

    model = "ising"
    step_constant = 2.0
    label = "Ising"

    def _system(self, problem: GraphProblem) -> Pairs:
        return DiscretePairs(problem, spins=True, intercept=self.intercept)

    def _raw_path(self, problem: GraphProblem, system: Pairs, run: BregmanRun) -> RawGraphPath:
        path = super()._raw_path(problem, system, run)
        coding = f"Each node's later value counts as 1, and its earlier as {self.zero_one - 1}."
        path = replace(path, notes=tuple(dict.fromkeys([*path.notes, coding])))
        if not self.zero_one:
            return path
        entries, d = path.upper.tocoo(), problem.d
        sums = sum(
            np.bincount(entries.col.astype(np.int64) * d + end, entries.data, len(path) * d)
            for end in np.divmod(entries.row, d)
        )
        assert path.intercept is not None
        intercept = path.intercept - np.reshape(sums, (-1, d))
        return replace(path, upper=2 * path.upper, intercept=intercept)

    def loss(
        self, train: GraphProblem, test: GraphProblem, path: RawGraphPath, name: str
    ) -> Floats:
        assert path.intercept is not None
        spins, norm_weights = discrete_features(test, spins=True)[0], test.norm_weights
        features = (spins + 1) / 2 if self.zero_one else spins
        losses = np.empty(len(path))
        for point in range(len(path)):
            check_cancelled()
            margin = spins * (path.matrix(point) @ features + path.intercept[point, :, None])
            surprise = np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0)
            losses[point] = (surprise @ norm_weights).sum()
        return losses


@stored("BregmanPotts", kw_only=True)
class BregmanPotts(BregmanGraph):
    """With `group`, the couplings between two nodes' levels are shrunk as one block."""

    group: bool = False

    model = "potts"

    @property
    def label(self) -> str:
        return "Group Potts" if self.group else "Potts"

    def _system(self, problem: GraphProblem) -> Pairs:
        return DiscretePairs(problem, spins=False, intercept=self.intercept, by_block=self.group)

    def loss(
        self, train: GraphProblem, test: GraphProblem, path: RawGraphPath, name: str
    ) -> Floats:
        assert path.intercept is not None
        (features, node_starts), norm_weights = (
            discrete_features(test, spins=False),
            test.norm_weights,
        )
        observed: Ints = node_starts[:-1, None] + test.codes()
        losses = np.empty(len(path))
        for point in range(len(path)):
            check_cancelled()
            eta = path.matrix(point) @ features + path.intercept[point, :, None]
            top = np.maximum.reduceat(eta, node_starts[:-1])
            eta -= np.repeat(top, np.diff(node_starts), axis=0)
            totals = np.add.reduceat(np.exp(eta), node_starts[:-1])
            surprise = np.log(totals) - np.take_along_axis(eta, observed, axis=0)
            losses[point] = (surprise @ norm_weights).sum()
        return losses

    def degrees_of_freedom(self, problem: GraphProblem, path: RawGraphPath) -> Floats:
        """A block of K by L levels has at most (K - 1)(L - 1) couplings that matter."""
        assert problem.n_levels is not None
        node, d = np.repeat(np.arange(problem.d), problem.n_levels), problem.d
        df = np.empty(len(path))
        for point in range(len(path)):
            rows, columns, _ = path.entries(point)
            pairs, counts = np.unique(node[rows] * d + node[columns], return_counts=True)
            most = (problem.n_levels[pairs // d] - 1) * (problem.n_levels[pairs % d] - 1)
            df[point] = np.minimum(counts, most).sum()
        return df
