"""What a run of the engine asks of its fitter."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from hdreg.base.types import Csc, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.loss import Loss
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.fitter import Fitter


class Convexity(Protocol):
    """All that a run asks of a penalty."""

    @property
    def convex(self) -> bool: ...


class Needs(NamedTuple):
    """What a solver needs of a loss and a penalty."""

    quadratic_loss: bool = False
    convex_penalty: bool = False

    def met_by(self, loss: Loss, penalty: Convexity) -> bool:
        return loss.quadratic >= self.quadratic_loss and penalty.convex >= self.convex_penalty


class Walker(Protocol):
    """What a run needs of a solver. It starts with every coefficient at zero."""

    @property
    def value(self) -> float:
        """The loss at the present solution."""

    @property
    def residual(self) -> Floats:
        """Minus the loss's gradient in the linear predictor."""

    @property
    def penalty(self) -> Convexity: ...

    def fit_unpenalised(self, tolerance_by_length: float, separated_below: float) -> bool:
        """Fit the intercepts and the unpenalised columns. False if they have no finite fit."""

    def entry_sizes(self, rough: bool) -> tuple[Floats, Floats, Floats]:
        """For each penalised variable: its gradient's size, its length, and where it enters."""

    def walk(
        self, points: Floats, kept: Any, saturated_below: float, most_selected: int
    ) -> tuple[Csc, Floats, Ints, str | None]:
        """The solutions at the points that are `kept`, their violations and steps, and any end."""


@dataclass(frozen=True, kw_only=True, eq=False)
class EngineOptions(Fitter):
    """Factors and limits hold one value a column. Limits are in the data's units."""

    alpha: float = 1.0
    nlambda: int = 100
    lambda_min_ratio: float | None = None
    penalty_factor: Floats | None = None
    lower_limits: Floats | None = None
    upper_limits: Floats | None = None
    dfmax: int | None = None
    scale_response: bool = False

    @property
    def mix(self) -> float:
        return self.alpha

    @property
    def limits(self) -> tuple[Floats | None, Floats | None]:
        return self.lower_limits, self.upper_limits

    def with_mix(self, mix: float) -> Self:
        return replace(self, alpha=mix)

    def factors(self, problem: Problem) -> Floats | float:
        """Each column's penalty factor, with 0 for the unpenalised ones."""
        factors = 1.0 if self.penalty_factor is None else self.penalty_factor
        return (
            factors if problem.unpenalized is None else np.where(problem.unpenalized, 0.0, factors)
        )

    @abstractmethod
    def walker(self, problem: Problem, scaled: ScaledProblem) -> Walker:
        """The solver, at the start of the path."""

    def solutions(self, scaled: ScaledProblem, recorded: Csc) -> dict[str, Any]:
        """Fields of a RawPath, from what the walker recorded."""
        beta, intercept = scaled.units.to_data_units(recorded, scaled.classes)
        if scaled.only_contrasts:
            intercept -= intercept.mean(axis=1, keepdims=True)
        return {"beta": beta, "intercept": intercept}
