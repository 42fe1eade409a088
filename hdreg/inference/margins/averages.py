"""Average predictions and slopes over the fitted rows, with their gradients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.store import Store
from hdreg.formula.counterfactuals import Change
from hdreg.inference.margins.scales import Link, Scale

_SATURATED = 1e-5


class Averages(NamedTuple):
    """One row for each group and outcome, with outcomes fastest.

    Attributes
    ----------
    by_constants, by_columns
        The derivatives by the intercepts and then any cut points, and by each column's
        coefficients, with its predictors fastest. They have no columns if no one asked for them.
    saturated
        The fraction of the averaged rows whose mean is at a bound, as after separation.
    """

    value: Floats
    by_constants: Floats
    by_columns: Floats
    saturated: Floats

    def less(self, other: "Averages") -> "Averages":
        return Averages(
            self.value - other.value,
            _sum(self.by_constants, -other.by_constants),
            _sum(self.by_columns, -other.by_columns),
            np.maximum(self.saturated, other.saturated),
        )

    @staticmethod
    def joined(parts: Sequence["Averages"]) -> "Averages":
        return Averages._make(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Averaging:
    """A fit whose predictions are averaged.

    Attributes
    ----------
    store, columns, slopes
        Some rising columns of the design, with their coefficients by predictors.
    eta
        The fitted rows by predictors.
    norm_weights
        Groups by rows: weights that sum to 1 in each group.
    with_offset
        False where the predictors are contrasts, from which an offset cancels.
    """

    scale: Scale
    store: Store
    columns: Ints
    slopes: Floats
    eta: Floats
    norm_weights: Floats
    with_gradients: bool = True
    with_offset: bool = True

    def mean(self, change: Change) -> Averages:
        """The average prediction after a change."""
        eta = self.eta + self._move(change)
        if not self.with_gradients:
            return self._alone(self.scale.value(eta))
        jacobian = self.scale.jacobian(eta)
        return self._averaged(self.scale.value(eta), jacobian, jacobian, [(change, jacobian)])

    def slope(self, change: Change, derivative: Change) -> Averages:
        """The average derivative of the prediction by a variable, after a change."""
        eta, rate = self.eta + self._move(change), self._move(derivative)
        jacobian = self.scale.jacobian(eta)
        value = np.einsum("ika,ia->ik", jacobian[..., : eta.shape[1]], rate)
        if not self.with_gradients:
            return self._alone(value)
        if isinstance(self.scale, Link):
            return self._averaged(value, jacobian, None, [(derivative, jacobian)])
        size = np.abs(rate).max(axis=1, keepdims=True)
        step = 1e-4 * self.scale.unit
        along = step * rate / np.where(size > 0, size, 1)
        second = self.scale.jacobian(eta + along) - self.scale.jacobian(eta - along)
        second *= size[..., None] / (2 * step)
        return self._averaged(value, jacobian, second, [(change, second), (derivative, jacobian)])

    def _move(self, change: Change) -> Floats:
        slopes = self.slopes[self.columns.searchsorted(change.columns)]
        return change.X @ slopes + change.offset[:, None] * self.with_offset

    def _alone(self, values: Floats) -> Averages:
        value = (self.norm_weights @ values).ravel()
        nothing = np.empty((len(value), 0))
        return Averages(value, nothing, nothing, np.zeros(len(value)))

    def _averaged(
        self,
        values: Floats,
        jacobian: Floats,
        by_eta: Floats | None,
        changes: list[tuple[Change, Floats]],
    ) -> Averages:
        """Each change adds its columns times some rates to the gradient that X gives `by_eta`."""
        (n, k), a, p = values.shape, self.eta.shape[1], len(self.columns)
        by_constants = np.zeros((len(self.norm_weights), k, jacobian.shape[2]))
        by_columns = np.zeros((len(self.norm_weights), p, k * a))
        for group, norm_weights in enumerate(self.norm_weights):
            check_cancelled()
            if by_eta is not None:
                weighted = norm_weights[:, None, None] * by_eta
                by_constants[group] = weighted.sum(axis=0)
                by_columns[group] = self.store.scan(weighted[..., :a].reshape(n, -1))
            for change, rates in changes:
                added = change.X.T @ (norm_weights[:, None] * rates[..., :a].reshape(n, -1))
                places = self.columns.searchsorted(change.columns)
                by_columns[group, places] = _sum(by_columns[group, places], added)
        rows = len(self.norm_weights) * k
        steepness = np.abs(jacobian).sum(axis=2)
        typical = np.abs(self.scale.jacobian(self.eta)).sum(axis=2).mean(axis=0)
        return Averages(
            (self.norm_weights @ values).ravel(),
            by_constants.reshape(rows, -1),
            by_columns.reshape(len(self.norm_weights), p, k, a).swapaxes(1, 2).reshape(rows, p * a),
            (self.norm_weights @ (steepness < _SATURATED * typical)).ravel(),
        )


def _sum(first: Floats, second: Floats) -> Floats:
    """What only rounding leaves is 0, so that a margin does not seem to rest on that column."""
    total = first + second
    return np.where(np.abs(total) > 1e-11 * np.abs(first), total, 0.0)
