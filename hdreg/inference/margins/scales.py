"""The scales of a prediction, as functions of the linear predictors, with their derivatives."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from hdreg.base.memory import require_memory
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families import Family, Ordinal
from hdreg.families.ordinal.cut_points import level_probabilities


class Scale(Protocol):
    """From n rows by A linear predictors to K outcomes. `unit` is a move that matters."""

    @property
    def unit(self) -> float: ...

    def value(self, eta: Floats) -> Floats:
        """Shape (n, K)."""

    def jacobian(self, eta: Floats) -> Floats:
        """Shape (n, K, A), followed in the last axis by the derivatives by any cut points."""


class Link:
    """The linear predictors themselves."""

    unit = 1.0

    def value(self, eta: Floats) -> Floats:
        return eta

    def jacobian(self, eta: Floats) -> Floats:
        return np.broadcast_to(np.eye(eta.shape[1]), (*eta.shape, eta.shape[1]))


@dataclass(frozen=True)
class Mean:
    """The inverse of any link. Its derivative comes from five points."""

    family: Family
    unit: float

    def value(self, eta: Floats) -> Floats:
        return self.family.mean(eta[:, 0])[:, None]

    def jacobian(self, eta: Floats) -> Floats:
        step = 1e-3 * self.unit
        near, far = (self.value(eta + size) - self.value(eta - size) for size in (step, 2 * step))
        return ((8 * near - far) / (12 * step))[..., None]


class Classes:
    """Multinomial probabilities, from each later class's log odds against the first."""

    unit = 1.0

    def value(self, eta: Floats) -> Floats:
        return special.softmax(np.pad(eta, ((0, 0), (1, 0))), axis=1)

    def jacobian(self, eta: Floats) -> Floats:
        chances = self.value(eta)
        _require_room(*chances.shape)
        return chances[..., None] * (np.eye(chances.shape[1]) - chances[:, None])[..., 1:]


@dataclass(frozen=True)
class OrderedLevels:
    """The cumulative logit's probabilities."""

    cuts: Floats
    unit = 1.0

    def value(self, eta: Floats) -> Floats:
        return level_probabilities(self.cuts, eta[:, 0])

    def jacobian(self, eta: Floats) -> Floats:
        k = len(self.cuts)
        _require_room(len(eta), k + 1)
        density = special.expit(self.cuts - eta) * special.expit(eta - self.cuts)
        by_cuts = density[:, None] * (np.eye(k + 1, k) - np.eye(k + 1, k, -1))
        return np.concatenate([-by_cuts.sum(axis=2, keepdims=True), by_cuts], axis=2)


def scale_of(family: Family, problem: Problem, eta: Floats, kind: str) -> Scale:
    """For "link" or "response", after a fit with the linear predictor `eta`."""
    if kind == "link" or (family.response in ("numeric", "numbers") and _is_identity(family)):
        return Link()
    if family.only_contrasts:
        return Classes()
    if family.response == "ordered":
        return OrderedLevels(Ordinal().cut_points(problem, eta[None]).values[0])
    return Mean(family, family.likelihood(problem).unit)


def _is_identity(family: Family) -> bool:
    probe = np.array([0.3, 2.0])
    return np.array_equal(family.mean(probe), probe)


def _require_room(n: int, k: int) -> None:
    require_memory(64 * n * k * k, "The margins of so many classes", "Use type='link'.")
