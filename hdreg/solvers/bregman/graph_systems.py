"""Composite likelihoods of graphical models as systems for the iteration."""

from abc import abstractmethod

import numpy as np
import scipy.sparse as sp

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.solvers.bregman.graph_gradients import DiscreteNodes, GaussianNodes
from hdreg.solvers.bregman.iteration import Gradient
from hdreg.solvers.bregman.null_fit import class_fractions
from hdreg.solvers.bregman.spectral import largest_eigenvalue
from hdreg.solvers.bregman.walk import Survey, System
from hdreg.solvers.graphs.problem import GraphProblem, to_correlation

_ROUNDING = 1e-13
# Products with the data are made in blocks, to bound memory and the wait after Ctrl-C.
_BLOCK_DOUBLES, _BLOCK_WORK = 1 << 21, 4e9


class Pairs(System):
    """Entry e is (`rows[e]`, `columns[e]`), above the diagonal of a symmetric matrix.

    Each row of the matrix has one unpenalised parameter. Rows of one node are never paired.
    """

    def __init__(self, node_of_row: Ints, by_block: bool) -> None:
        self.size = self.intercepts = len(node_of_row)
        self.rows, self.columns = np.nonzero(node_of_row[:, None] < node_of_row)
        self.starts = None
        if by_block:
            block = node_of_row[self.rows] * self.size + node_of_row[self.columns]
            order = np.argsort(block, kind="stable")
            self.rows, self.columns = self.rows[order], self.columns[order]
            self.starts = np.append(np.flatnonzero(np.diff(block[order], prepend=-1)), len(order))

    @abstractmethod
    def curvature(self) -> float:
        """What the automatic step divides by, beside kappa."""

    @abstractmethod
    def _slopes(self, gradient: Gradient, elapsed: float) -> tuple[Floats, Floats]:
        """Each entry's gradient: integrated over the last stretch, and now."""

    def restart(self, time: float) -> None:
        self._z = -time * self.null_slope
        self._cost_a_term = 50.0

    def survey(self, gradient: Gradient, elapsed: float) -> Survey:
        integral, slope = self._slopes(gradient, elapsed)
        self._z -= integral
        self._cost_a_term = (
            self._cost_a_term + gradient.cost / (2 * gradient.size - self.size)
        ) / 2
        return Survey(self._z, slope)

    def exact_z(self, entries: Ints) -> Floats:
        return self._z[entries]

    def entry_cost(self, steps: int) -> float:
        # An entry is two terms, and it makes its rows' other terms dearer too.
        return 4 * steps * self._cost_a_term

    def _mirrored(self, matrix: Floats) -> Floats:
        return matrix[self.rows, self.columns] + matrix[self.columns, self.rows]

    def _terms(self, entries: Ints) -> tuple[Ints, Ints, Ints]:
        """The working set by rows, as the compiled gradients read it."""
        own, places = np.arange(self.size), np.arange(len(entries))
        rows = np.concatenate([own, self.rows[entries], self.columns[entries]])
        columns = np.concatenate([own, self.columns[entries], self.rows[entries]])
        parameters = np.concatenate([len(entries) + own, places, places])
        order = np.argsort(rows, kind="stable")
        return np.append(0, np.cumsum(np.bincount(rows))), columns[order], parameters[order]


def _require_room(problem: GraphProblem, size: int, n_rows: int = 0) -> None:
    problem.require_room(
        80.0 * size * size + 60.0 * size * n_rows,
        f"The iteration on a {size:,} x {size:,} matrix",
        "Use fewer columns, or fewer levels",
    )


class GaussianPairs(Pairs):
    """The entries of a precision matrix, with its diagonal unpenalised."""

    def __init__(self, problem: GraphProblem, standardize: bool) -> None:
        _require_room(problem, problem.d)
        super().__init__(np.arange(problem.d), by_block=False)
        self.S = np.ascontiguousarray(problem.covariance())
        self.scale = to_correlation(self.S) if standardize else np.ones(problem.d)
        sd = np.sqrt(self.S.diagonal())
        self.free = 1 / self.S.diagonal()
        self.reach = 2 * sd[self.rows] * sd[self.columns]
        self.null_slope = self._mirrored(self.S)
        if (np.abs(self.null_slope) <= _ROUNDING * self.reach).all():
            self.null_slope[:] = 0
        self.survey_cost = 20.0 * self.S.size

    def curvature(self) -> float:
        return largest_eigenvalue(self.S.__matmul__, self.size) ** 2

    def focus(self, entries: Ints) -> Gradient:
        self._starts, self._columns, parameters = self._terms(entries)
        size = len(entries) + self.size
        return GaussianNodes(self.S, self._starts, self._columns, parameters, size)

    def _slopes(self, gradient: Gradient, elapsed: float) -> tuple[Floats, Floats]:
        integral, now = gradient.states(elapsed)[:, : len(self._columns)]
        return self._slope_at(integral), self._slope_at(now)

    def _slope_at(self, ratios: Floats) -> Floats:
        B = sp.csr_array((ratios, self._columns, self._starts), shape=self.S.shape)
        products = np.empty_like(self.S)
        block = max(int(_BLOCK_WORK / 10 / B.nnz), 1)
        for start in range(0, self.size, block):
            check_cancelled()
            products[:, start : start + block] = B @ self.S[:, start : start + block]
        return self._mirrored(products)


def discrete_features(problem: GraphProblem, spins: bool) -> tuple[Floats, Ints]:
    """A row of -1 and 1 for each node, or of 0 and 1 for each level; and each node's first row."""
    if spins:
        return np.ascontiguousarray(2.0 * problem.codes() - 1), np.arange(problem.d + 1)
    assert problem.n_levels is not None
    node_starts = np.append(0, np.cumsum(problem.n_levels))
    features = np.zeros((node_starts[-1], problem.n_rows))
    features[node_starts[:-1, None] + problem.codes(), np.arange(problem.n_rows)] = 1
    return features, node_starts


class DiscretePairs(Pairs):
    """The couplings of an Ising model on -1 and 1 (`spins`), or of a Potts model's levels."""

    def __init__(
        self, problem: GraphProblem, spins: bool, intercept: bool, by_block: bool = False
    ) -> None:
        assert problem.n_levels is not None
        _require_room(problem, problem.d if spins else int(problem.n_levels.sum()), problem.n_rows)
        self._features, self._node_starts = discrete_features(problem, spins)
        self._bits, self._norm_weights = (self._features > 0).view(np.uint8), problem.norm_weights
        self._low = -1.0 if spins else 0.0
        node_of_row = np.repeat(np.arange(problem.d), np.diff(self._node_starts))
        super().__init__(node_of_row, by_block)
        n = len(self._norm_weights)
        self._block = max(min(_BLOCK_DOUBLES // n, int(_BLOCK_WORK / n / self.size)), 1)
        self.survey_cost = self._features.size * (0.5 * self.size + 100)

        means = self._features @ self._norm_weights
        moments = self._second_moments()
        self._covariance = moments - np.outer(means, means) * intercept
        # The data's part of the gradient: the response is a level's indicator, or (spin + 1) / 2.
        self._chances = self._bits @ self._norm_weights if spins else means
        self._observed = self._mirrored((moments + means) / 2 if spins else moments)
        self.null_slope = -self._mirrored(self._covariance) / (2 if spins else 1)
        if not (intercept or spins):  # the null model gives a node's levels even chances
            self.null_slope += self._mirrored(np.outer(1 / problem.n_levels[node_of_row], means))
        if np.abs(self.null_slope).max() <= _ROUNDING:
            self.null_slope[:] = 0

        least = self._norm_weights.min() / 2
        self.free = np.log(class_fractions(self._chances, least))
        if not intercept:
            self.free[:] = 0
        elif spins:
            self.free -= np.log(class_fractions((1 - self._bits) @ self._norm_weights, least))
        else:
            self.free -= (np.bincount(node_of_row, self.free) / problem.n_levels)[node_of_row]
        self.reach = self._reach(np.sqrt(np.maximum(moments.diagonal(), least)))

    def _second_moments(self) -> Floats:
        moments = np.empty((self.size, self.size))
        for start in range(0, self.size, self._block):
            check_cancelled()
            block = slice(start, start + self._block)
            moments[block] = (self._features[block] * self._norm_weights) @ self._features.T
        return moments

    def _reach(self, root_mean_square: Floats) -> Floats:
        """A node's levels exclude each other, so a block reaches as far as its commonest do."""
        first, second = root_mean_square[self.rows], root_mean_square[self.columns]
        if self.starts is None:
            return first + second
        firsts = self.starts[:-1]
        return np.maximum.reduceat(first, firsts) + np.maximum.reduceat(second, firsts)

    def curvature(self) -> float:
        return largest_eigenvalue(self._covariance.__matmul__, self.size)

    def focus(self, entries: Ints) -> Gradient:
        observed = np.append(self._observed[entries], self._chances)
        data = self._features, self._bits, self._low, self._norm_weights, self._node_starts
        return DiscreteNodes(*data, *self._terms(entries), observed)

    def _slopes(self, gradient: Gradient, elapsed: float) -> tuple[Floats, Floats]:
        assert isinstance(gradient, DiscreteNodes)
        integral, now = (self._expected(gradient, state) for state in gradient.states(elapsed))
        return integral - elapsed * self._observed, now - self._observed

    def _expected(self, gradient: DiscreteNodes, chances: Floats) -> Floats:
        products = np.empty((self.size, self.size))
        room = np.empty((min(self._block, self.size), len(self._norm_weights)))
        for start in range(0, self.size, self._block):
            check_cancelled()
            by_row = room[: self.size - start]
            gradient.by_row(chances, start, by_row)
            products[start : start + self._block] = by_row @ self._features.T
        return self._mirrored(products)
