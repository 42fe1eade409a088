"""What a run of the engine asks of its fitter."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hdreg.base.types import Csc, Floats
from hdreg.data.problem import Problem
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.fitter import Fitter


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

    def with_mix(self, mix: float) -> Self:
        return replace(self, alpha=mix)

    def factors(self, problem: Problem) -> Floats | float:
        """Each column's penalty factor, with 0 for the unpenalised ones."""
        factors = 1.0 if self.penalty_factor is None else self.penalty_factor
        return (
            factors if problem.unpenalized is None else np.where(problem.unpenalized, 0.0, factors)
        )

    @abstractmethod
    def walker(self, problem: Problem, scaled: ScaledProblem) -> Walk:
        """The compiled solver, at the start of the path."""

    def solutions(self, scaled: ScaledProblem, recorded: Csc) -> dict[str, Any]:
        """Fields of a RawPath, from what the walker recorded."""
        beta, intercept = scaled.units.to_data_units(recorded, scaled.classes)
        if scaled.only_contrasts:
            intercept -= intercept.mean(axis=1, keepdims=True)
        return {"beta": beta, "intercept": intercept}
