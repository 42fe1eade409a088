"""Cox's proportional hazards."""

import numpy as np
from scipy import special

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.family import Family
from hdreg.families.survival import hazard
from hdreg.families.survival.loss import CoxLoss
from hdreg.families.survival.partial_likelihood import PartialLikelihood
from hdreg.families.survival.risk_sets import RiskSets, risk_sets


@stored("Cox", eq=True)
class Cox(Family):
    """`y` holds a time and a 0/1 status, and perhaps the start of the row's time at risk.

    Residuals are martingale residuals.
    """

    ties: str = "breslow"

    name = "cox"
    response = "survival"
    ratio_name = "Hazard ratio"
    ignores_shift = True
    separation = "events are perfectly separated from their risk sets"
    residual_names = ("Linear predictor", "Martingale residual")

    @property
    def model_name(self) -> str:
        return f"Cox regression ({self.ties.capitalize()} ties)"

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def risk_sets(self, problem: Problem) -> RiskSets:
        return risk_sets(problem, self.ties, start=self.start_times(problem))

    def start_times(self, problem: Problem) -> Floats | None:
        return problem.y[:, 2] if problem.y.shape[1] > 2 else None

    def loss(self, problem: Problem) -> CoxLoss:
        return CoxLoss(self.risk_sets(problem))

    def likelihood(self, problem: Problem) -> PartialLikelihood:
        return PartialLikelihood(self.risk_sets(problem))

    def deviance(self, problem: Problem, eta: Floats) -> Floats:
        loss = self.loss(problem)
        values = [loss.deviance(row) for row in np.ascontiguousarray(eta).reshape(-1, problem.n)]
        return np.reshape(values, eta.shape[:-1])

    def outcome_kinds(self, problem: Problem) -> Ints:
        return problem.y[:, 1].astype(np.int64)

    def needed_outcomes(self, problem: Problem) -> dict[str, Bools]:
        return {"an event": problem.y[:, 1] > 0}

    def events(self, problem: Problem, chances: Floats) -> float:
        return float(chances @ problem.y[:, 1])

    def sample_size(self, problem: Problem) -> float:
        return float(problem.y[:, 1].sum())

    def informative_rows(self, problem: Problem) -> Bools:
        """Those that are in some event's risk set."""
        sets = self.risk_sets(problem)
        return CoxLoss(sets).spread(np.ones(len(sets.term_weight))) > 0

    def varies(self, problem: Problem) -> bool:
        return bool(problem.y[:, 1].any())

    def facts(self, problem: Problem) -> list[str]:
        events = int(self.sample_size(problem))
        return [f"{events:,} event{'s' * (events != 1)}", f"{self.ties.title()} ties"]

    def residuals(self, problem: Problem, eta: Floats) -> Floats:
        return problem.y[:, 1] - self.loss(problem).hazards(eta)[0]

    def row_deviances(self, problem: Problem, eta: Floats) -> Floats:
        status, expected = problem.y[:, 1], self.loss(problem).hazards(eta)[0]
        return -2 * (status - expected + special.xlogy(status, expected))

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> Floats:
        if problem.y.shape[1] > 2:
            raise InputError(
                "simulate() draws one uncensored time a subject, so it needs a Cox model of "
                "Surv(time, status). This one has late entry or competing causes."
            )
        return hazard.draw_times(self.baselines(problem, eta), problem.strata, eta, nsim, rng)

    def baselines(self, problem: Problem, eta: Floats) -> dict[int, hazard.Baseline]:
        return hazard.baselines(problem, self.risk_sets(problem), eta)
