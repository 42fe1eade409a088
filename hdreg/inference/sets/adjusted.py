"""The columns that compete for a response: weighted, with the unpenalised ones projected out."""

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.data.scaling import design_matrix
from hdreg.inference.projection import make_basis

ALIASED = 1e-10
"""A column adds nothing to others that leave less than this share of its squared length."""
_BLOCK_CELLS = 2**22
_WIDEST_BLOCK = 1024
_FIRST_LOOK = 16


class AdjustedColumns:
    """The matrix U of those columns, each of length 1. It is never formed.

    Attributes
    ----------
    matrix
        The centred and standardised columns Z, before weights and projection.
    root
        The square roots of the weights, which average 1.
    basis
        Orthonormal vectors that span the unpenalised columns of `root * Z`.
    lengths
        The length that each column of `root * Z` keeps after the projection.
    live
        Marks the columns that keep any. The others are zero in U.
    df
        The rows, less the centring and the rank of `basis`.
    """

    def __init__(self, problem: Problem, centred: bool) -> None:
        self.matrix = design_matrix(problem, centred=centred, searched=False)
        self.n, self.p, self.free = problem.n, problem.p, problem.free
        weights = problem.shares * problem.n
        self.root = np.sqrt(weights)
        self._free_basis = make_basis(self.matrix.take(self.free), weights, None, False)
        self.basis = self._free_basis.vectors * self.root[:, None]
        squares = np.where(self.matrix.lengths > 0, float(self.n), 0.0)
        for vector in self.basis.T:
            check_cancelled()
            squares -= self.matrix.transposed_times(self.root * vector) ** 2
        self.live = squares > ALIASED * self.n
        self.live[self.free] = False
        self.lengths = np.sqrt(squares * self.live)
        self._factors = self.live / np.where(self.live, self.lengths, 1.0)
        self.df = self.n - centred - self.basis.shape[1]

    @property
    def idle(self) -> Ints:
        """The penalised columns that are not live."""
        return np.setdiff1d(np.flatnonzero(~self.live), self.free)

    def project(self, vectors: Floats) -> Floats:
        """What the unpenalised columns leave of some weighted vectors."""
        return vectors - self.basis @ (self.basis.T @ vectors) if self.basis.size else vectors

    def free_slopes(self, vector: Floats) -> Floats:
        """The coefficients of a weighted vector on the unpenalised columns of Z."""
        slopes, basis = np.zeros(len(self.free)), self._free_basis
        slopes[basis.kept] = basis.to_coefficients @ (self.basis.T @ vector)
        return slopes

    def scan(self, vector: Floats) -> Floats:
        """U'v, for a v that is projected already."""
        return self.matrix.transposed_times(self.root * vector) * self._factors

    def times(self, columns: Ints, coef: Floats) -> Floats:
        """U[:, columns] coef."""
        return self.project(self.root * self.matrix.times(columns, coef * self._factors[columns]))

    def take(self, columns: Ints) -> Floats:
        """U[:, columns], dense."""
        taken = self.matrix.take(columns)
        taken *= self.root[:, None]
        taken *= self._factors[columns]
        return self.project(taken)

    def blocks(self, columns: Ints) -> list[Ints]:
        """Some columns, in pieces that are small enough to `take`."""
        width = min(max(_BLOCK_CELLS // self.n, _FIRST_LOOK), _WIDEST_BLOCK)
        return [columns[start : start + width] for start in range(0, len(columns), width)]

    def least_correlation(self, columns: Ints, floor: float = 0.0) -> float:
        """The least absolute correlation of any two, or the first that is found below `floor`."""
        if len(columns) == 1:
            return 1.0
        few = self.take(columns[:: -(-len(columns) // _FIRST_LOOK)])
        least, blocks = min(float(np.abs(few.T @ few).min()), 1.0), self.blocks(columns)
        for at, block in enumerate(blocks):
            if least < floor:
                break
            rows = self.take(block).T
            for other in blocks[at:]:
                check_cancelled()
                products = rows @ (rows.T if other is block else self.take(other))
                least = min(least, float(np.abs(products).min()))
        return least
