"""The cumulative logit, or proportional odds, model (McCullagh 1980)."""

from dataclasses import dataclass

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.discrete import quantiles_between
from hdreg.families.family import Family
from hdreg.families.ordinal.cut_points import CutPoints
from hdreg.families.ordinal.likelihood import ProfileLikelihood
from hdreg.families.ordinal.loss import OrdinalLoss


@stored("Ordinal", eq=True)
class Ordinal(Family):
    """`y` holds each row's level, as a code from 0, and P(Y <= k) = expit(cut[k] - eta).

    The cut points are always the best ones for the rows' linear predictor, so a fit need not store
    them. `given` fixes them, for probabilities and for other rows. Residuals are on the probability
    scale (Li and Shepherd 2012): the chance of a lower level less that of a higher one.
    """

    name = "ordinal"
    response = "ordered"
    ratio_name = "Odds ratio"
    model_name = "ordinal logistic regression"
    ignores_shift = True
    has_firth = False
    separation = "levels are perfectly separated"
    residual_names = ("Linear predictor", "Probability-scale residual")

    def mean(self, eta: Floats) -> Floats:
        raise TypeError("Probabilities need the cut points of a fit. Ask the family `given` it.")

    def cut_points(self, problem: Problem, eta: Floats) -> CutPoints:
        values = np.apply_along_axis(self.loss(problem).cut_points, -1, eta)
        seen = np.unique(problem.y).astype(np.int64)
        return CutPoints(values, seen, int(seen[-1]) + 1)

    def given(self, problem: Problem, eta: Floats, rows: Ints | None = None) -> "FittedOrdinal":
        cuts = self.cut_points(problem if rows is None else problem.outcomes(rows), eta)
        return FittedOrdinal(cuts._replace(n_levels=int(problem.y.max()) + 1))

    def loss(self, problem: Problem) -> OrdinalLoss:
        return OrdinalLoss(problem.y, problem.norm_weights)

    def likelihood(self, problem: Problem) -> ProfileLikelihood:
        return ProfileLikelihood(problem.y, problem.likelihood_weights)

    def deviance(self, problem: Problem, eta: Floats) -> Floats:
        return np.apply_along_axis(self.loss(problem).deviance, -1, eta)

    def outcome_kinds(self, problem: Problem) -> Ints:
        return problem.y.astype(np.int64)

    def events(self, problem: Problem, chances: Floats) -> float:
        """Those of a binary response with as much information: n (1 - sum p^3) / 3 at the null."""
        counts = np.bincount(self.outcome_kinds(problem), chances)
        total = counts.sum()
        variance = (1 - np.sum((counts / total) ** 3)) / 3
        return float(total * (0.5 - np.sqrt(max(0.25 - variance, 0))))

    def facts(self, problem: Problem) -> list[str]:
        return [f"{int(problem.y.max()) + 1:,} levels"]

    def residuals(self, problem: Problem, eta: Floats) -> Floats:
        return np.subtract(*self.cut_points(problem, eta).tails(problem.y, eta))

    def row_deviances(self, problem: Problem, eta: Floats) -> Floats:
        return self.given(problem, eta).unit_deviance(problem.y, eta)

    def normal_residuals(
        self, problem: Problem, eta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, str]:
        lower, higher = self.cut_points(problem, eta).tails(problem.y, eta)
        return quantiles_between(lower, 1 - higher, rng)

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> Ints:
        return self.cut_points(problem, eta).level_at(rng.logistic(eta, size=(nsim, problem.n)))


@dataclass(frozen=True, eq=False)
class FittedOrdinal(Ordinal):
    """The family at a fit's cut points, whose leading axes are those of every `eta`."""

    cuts: CutPoints

    def mean(self, eta: Floats) -> Floats:
        return self.cuts.probabilities(eta)

    def likeliest(self, eta: Floats) -> Ints:
        return self.cuts.likeliest(eta)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return -2 * self.cuts.log_probability(y, eta)

    def deviance(self, problem: Problem, eta: Floats) -> Floats:
        return self.unit_deviance(problem.y, eta) @ problem.norm_weights
