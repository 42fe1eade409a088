"""The cumulative logit's profile likelihood, for unpenalised fits and variances.

Its information is the observed one, as in R's polr. The loss says how a row's log-likelihood splits
into a logistic term for each cut point beside it, and a term in the gap between those.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy import linalg, special

from hdreg.base.types import Floats, Ints
from hdreg.families.likelihood import Likelihood
from hdreg.families.ordinal.loss import OrdinalLoss


class Expansion:
    """Each row's log-likelihood to second order, in its linear predictor and the cut points.

    Arrays of shape (2, n) hold the terms of the cut point under each row, and of that over it. A
    direction is a move of the linear predictors, (n, q), and one of the cut points, (K - 1, q).
    """

    def __init__(self, codes: Ints, weights: Floats, eta: Floats, cuts: Floats) -> None:
        self.cuts, self._codes = cuts, codes
        ends = np.r_[-np.inf, cuts, np.inf]
        under, over = ends[codes], ends[codes + 1]
        self._tails = special.expit([under - eta, eta - over])
        self._slopes = weights * self._tails
        self._bends = self._slopes * special.expit([eta - under, over - eta])
        with np.errstate(over="ignore"):
            self._inverse = 1 / np.expm1(np.maximum(over - under, 1e-100))
        self._pushes = weights * self._inverse
        self._couplings = self._pushes * (1 + self._inverse)
        rows = np.arange(len(codes))
        self._by_level = sp.csr_array((np.ones(len(codes)), (codes, rows)))

    def _beside(self, moves: Floats) -> tuple[Floats, Floats]:
        padded = np.pad(moves, ((1, 1), (0, 0)))
        return padded[self._codes], padded[self._codes + 1]

    def _by_cut(self, under: Floats, over: Floats) -> Floats:
        return (self._by_level @ under)[1:] + (self._by_level @ over)[:-1]

    @cached_property
    def _cholesky(self) -> Floats:
        diagonal = self._by_cut(*(self._bends + self._couplings)) * (1 + 1e-14) + 1e-100
        beside = -(self._by_level @ self._couplings)[:-1]
        return linalg.cholesky_banded(np.array([beside, diagonal]), check_finite=False)

    def solve(self, pulls: Floats) -> Floats:
        """The inverse of the cut points' own information, which is tridiagonal, times `pulls`."""
        return linalg.cho_solve_banded((self._cholesky, False), pulls, check_finite=False)

    def following(self, columns: Floats) -> Floats:
        """How the best cut points move when the linear predictor moves along each column."""
        return self.solve(self._by_cut(*(self._bends[..., None] * columns)))

    def diagonal(self) -> Floats:
        """The information about each linear predictor, at fixed cut points."""
        return self._bends.sum(axis=0)

    def row_scores(self, columns: Floats, moves: Floats) -> Floats:
        """Each row's derivative along some directions."""
        under, over = self._beside(moves)
        lower, upper = self._slopes[..., None]
        gaps = self._pushes[:, None] * (over - under)
        return lower * (columns - under) - upper * (columns - over) + gaps

    def information(self, columns: Floats, moves: Floats, factor: Floats) -> Floats:
        """About some directions, with each row's part multiplied by `factor`."""
        under, over = self._beside(moves)
        terms = columns - under, columns - over, over - under
        pairs = zip(terms, (*self._bends, self._couplings), strict=True)
        return np.sum([term.T @ (term * (factor * bend)[:, None]) for term, bend in pairs], axis=0)

    def times(self, columns: Floats, moves: Floats, factor: Floats | float) -> Floats:
        """The information times some directions, as the profile likelihood sees the result."""
        under, over = self._beside(moves)
        lower, upper = (factor * self._bends)[..., None] * [columns - under, columns - over]
        if np.ndim(factor) == 0:  # the moves have followed the columns, and leave no pull
            return lower + upper
        gaps = (factor * self._couplings)[:, None] * (over - under)
        under, over = self._beside(self.solve(self._by_cut(-lower - gaps, gaps - upper)))
        return lower + upper + self._bends[0, :, None] * under + self._bends[1, :, None] * over


class _ProfileCurvature:
    """The Schur complement of the cut points."""

    def __init__(self, expansion: Expansion, factor: Floats | float) -> None:
        self._expansion, self._factor = expansion, factor
        self.diagonal = factor * expansion.diagonal()

    def times(self, columns: Floats) -> Floats:
        return self._expansion.times(columns, self._expansion.following(columns), self._factor)

    def quadratic(self, columns: Floats) -> Floats:
        return np.einsum("ij,ij->j", columns, self.times(columns))


class ProfileLikelihood(Likelihood):
    """The likelihood of the linear predictor, with the cut points at their best for it."""

    unit, canonical = 1.0, True

    def __init__(self, y: Floats, weights: Floats) -> None:
        self._codes, self._weights = np.unique(y, return_inverse=True)[1], weights
        self._loss = OrdinalLoss(y, weights)

    def start(self) -> Floats:
        return np.zeros(len(self._codes))

    def value(self, eta: Floats) -> Floats:
        values = [-self._loss.evaluate(own)[0] for own in eta.reshape(-1, len(self._codes))]
        return np.reshape(values, eta.shape[:-1])

    def score(self, eta: Floats) -> Floats:
        return np.apply_along_axis(lambda own: -self._loss.evaluate(own)[1], -1, eta)

    def expansion(self, eta: Floats) -> Expansion:
        return Expansion(self._codes, self._weights, eta, self._loss.cut_points(eta))

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> _ProfileCurvature:
        return _ProfileCurvature(self.expansion(eta), factor)

    def row_scores(self, eta: Floats, columns: Floats) -> Floats:
        """The efficient scores: those of each column, less their part along the cut points'."""
        expansion = self.expansion(eta)
        return expansion.row_scores(columns, expansion.following(columns))

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        raise TypeError("The ordinal family has no Firth correction.")
