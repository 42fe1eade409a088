"""One of K classes, with a linear predictor for each."""

import numpy as np
from scipy import special

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.family import Family
from hdreg.families.loss import Loss, MultinomialLoss


@stored("Multinomial", eq=True)
class Multinomial(Family):
    name = "multinomial"
    response = "classes"
    ratio_name = "Odds ratio"
    model_name = "multinomial logistic regression"
    only_contrasts = True
    has_firth = False

    def mean(self, eta: Floats) -> Floats:
        return special.softmax(eta, axis=-1)

    def likeliest(self, eta: Floats) -> Ints:
        return eta.argmax(axis=-1)

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, 1e-12))

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2 * (special.xlogy(y, y) - y * special.log_softmax(eta, axis=-1)).sum(axis=-1)

    def n_predictors(self, problem: Problem) -> int:
        return problem.y.shape[1]

    def loss(self, problem: Problem) -> Loss:
        return MultinomialLoss(problem.y, problem.norm_weights)

    def outcome_kinds(self, problem: Problem) -> Ints:
        return problem.y.argmax(axis=1)

    def events(self, problem: Problem, chances: Floats) -> float:
        """Those of the rarest class."""
        trials = chances if problem.trials is None else chances * problem.trials
        return float((trials @ problem.y).min())

    def needed_outcomes(self, problem: Problem) -> dict[str, Bools]:
        return {f"sorted class {k + 1}": column > 0 for k, column in enumerate(problem.y.T)}
