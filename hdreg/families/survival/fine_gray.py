"""Fine and Gray's (1999) proportional hazards for the cumulative incidence of one cause."""

from typing import Any

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.survival.cox import Cox
from hdreg.families.survival.risk_sets import RiskSets, risk_sets


@stored("FineGray", eq=True)
class FineGray(Cox):
    """`y` holds a time, a 0/1 status for the cause, and one for all the competing causes.

    `censored` is the user's label for no event, if that is not 0.
    """

    censored: Any = None

    name = "finegray"
    ratio_name = "Subdistribution hazard ratio"
    competing_risks = needs_sandwich = True

    @property
    def model_name(self) -> str:
        return f"Fine-Gray regression ({self.ties.capitalize()} ties)"

    def start_times(self, problem: Problem) -> None:
        return None

    def competing_events(self, problem: Problem) -> Floats:
        return problem.y[:, 2]

    def risk_sets(self, problem: Problem) -> RiskSets:
        return risk_sets(problem, self.ties, competing=self.competing_events(problem))

    def outcome_kinds(self, problem: Problem) -> Ints:
        return (problem.y[:, 1] + 2 * problem.y[:, 2]).astype(np.int64)

    def facts(self, problem: Problem) -> list[str]:
        events, *rest = super().facts(problem)
        return [events, f"{problem.y[:, 2].sum():,.0f} competing", *rest]
