"""The multinomial likelihood of a few columns, with the first class as the reference."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hdreg.base.types import Floats


@dataclass(frozen=True, eq=False)
class MultinomialLikelihood:
    """An Objective whose `eta` is the coefficients: each column's in the K - 1 other classes.

    So Newton's method never holds a row for each class. `columns` are at most 1 in size, which
    makes a coefficient of 1 a move that matters. `y` has shape (n, K).
    """

    columns: Floats
    y: Floats
    weights: Floats

    unit, canonical = 1.0, True

    def predictor(self, eta: Floats) -> Floats:
        """Shape (n, K)."""
        slopes = eta.reshape(self.columns.shape[1], -1)
        return self.columns @ np.pad(slopes, ((0, 0), (1, 0)))

    def probabilities(self, eta: Floats) -> Floats:
        return special.softmax(self.predictor(eta), axis=1)

    def value(self, eta: Floats) -> Floats:
        def at(own: Floats) -> float:
            logs = special.log_softmax(self.predictor(own), axis=1)
            return float(self.weights @ np.einsum("ik,ik->i", self.y, logs))

        return np.apply_along_axis(at, -1, eta) if eta.size else np.zeros(eta.shape[:-1])

    def score(self, eta: Floats) -> Floats:
        return np.apply_along_axis(lambda own: (self.columns.T @ self.scores(own)).ravel(), -1, eta)

    def scores(self, eta: Floats) -> Floats:
        """Each row's derivative in its K - 1 predictors."""
        chances = self.probabilities(eta)
        rest = chances @ (1 - np.eye(chances.shape[1]))  # 1 - chances would lose its digits
        return self.weights[:, None] * (self.y * rest - (1 - self.y) * chances)[:, 1:]

    def information(self, eta: Floats, vectors: Floats, factor: Floats | float = 1.0) -> Floats:
        """With each row's part multiplied by `factor`.

        Each pair of classes adds the information about their difference, so nothing cancels.
        """
        chances, weights = self.probabilities(eta), factor * self.weights
        rank, classes = self.columns.shape[1], chances.shape[1]
        whole = np.zeros((rank, classes, rank, classes))
        for k, other in zip(*np.triu_indices(classes, 1), strict=True):
            scaled = self.columns * np.sqrt(weights * chances[:, k] * chances[:, other])[:, None]
            block = scaled.T @ scaled
            whole[:, k, :, other] = whole[:, other, :, k] = -block
            whole[:, k, :, k] += block
            whole[:, other, :, other] += block
        return vectors.T @ whole[:, 1:, :, 1:].reshape(len(eta), len(eta)) @ vectors

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        raise TypeError("The multinomial family has no Firth correction.")
