"""The one object that solvers, second stages, cross-validation and results ask about a response."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.likelihood import Diagonal, Likelihood
from hdreg.families.loss import Loss, PythonLoss
from hdreg.families.survival.hazard import Baseline

ResponseKind: TypeAlias = Literal[
    "numeric", "numbers", "binary", "count", "classes", "ordered", "survival"
]


class Family(ABC):
    """A likelihood as a function of the linear predictor `eta`, which includes any offset.

    `eta` has shape (n,), or (n, K) for classes, after any leading axes such as a path's points.
    No method reads X. A family whose rows are independent needs only `link`, `mean`,
    `unit_deviance`, `score` and `information`; a compiled `loss` then makes its paths faster.
    """

    name: ClassVar[str]
    response: ClassVar[ResponseKind]
    """How the formula layer checks and codes the response."""
    ratio_name: ClassVar[str | None] = None
    """What the exponential of a coefficient is called."""
    statsmodels_name: ClassVar[str] = ""
    least_squares: ClassVar[bool] = False
    """The loss is the squared error, so a fit needs no iteration."""
    has_dispersion: ClassVar[bool] = False
    """The noise level is a parameter of its own, and not fixed by the mean."""
    ignores_shift: ClassVar[bool] = False
    """A constant in `eta` changes nothing, so there is no intercept."""
    only_contrasts: ClassVar[bool] = False
    """A change that all of a row's predictors share changes nothing."""
    selects_whole_columns: ClassVar[bool] = False
    """A column enters for all the predictors at once."""
    competing_risks: ClassVar[bool] = False
    """The status is one of several causes."""
    needs_sandwich: ClassVar[bool] = False
    """The information is not the score's variance even if the model is right."""
    has_firth: ClassVar[bool] = True
    """Its likelihood has Firth's correction."""
    censored: Any = None
    """Among causes, the user's label for none."""
    default_measure: ClassVar[str] = "deviance"
    separation: ClassVar[str] = "classes are perfectly separated"
    """A clause for data on which the loss has no finite minimum."""
    residual_names: ClassVar[tuple[str, str]] = ("Fitted value", "Observed minus fitted")
    """The axes of a plot of residuals."""

    @property
    def model_name(self) -> str:
        """The unpenalised model, as a summary calls it."""
        return f"{self.name} regression"

    # Each row's likelihood.

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse link. For Cox, the relative risk."""

    def likeliest(self, eta: Floats) -> Ints:
        """The code of each row's most probable class."""
        return (self.mean(eta) > 0.5).astype(np.int64)

    def link(self, mean: Floats) -> Floats:
        """The linear predictor that gives `mean`, kept finite."""
        raise InputError(f"The {self.name} family has no link.")

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        """The deviance of each row."""
        raise InputError(f"The {self.name} deviance does not split into rows.")

    def score(self, y: Floats, eta: Floats) -> Floats:
        """The derivative of each row's log-likelihood. This one is a canonical link's."""
        return y - self.mean(eta)

    def information(self, eta: Floats) -> Floats:
        """The variance of `score`, at a dispersion of 1."""
        raise InputError(f"The {self.name} information does not split into rows.")

    def information_slope(self, eta: Floats, unit: float) -> Floats:
        """The derivative of `information`, for Firth's correction."""
        step = 1e-5 * unit
        return (self.information(eta + step) - self.information(eta - step)) / (2 * step)

    # Fits.

    def n_predictors(self, problem: Problem) -> int:
        """How many linear predictors each row has."""
        return 1

    def is_centred(self, problem: Problem) -> bool:
        """Whether centring the columns leaves the model as it is."""
        return problem.intercept or self.ignores_shift

    def flat_offset(self, problem: Problem) -> Floats:
        """The offset laid out as a loss's predictor is: a new array, one class after another."""
        n = len(problem.y)
        offset = np.zeros((n, 1)) if problem.offset is None else problem.offset.reshape(n, -1)
        return np.broadcast_to(offset, (n, self.n_predictors(problem))).T.flatten()

    def starting_intercept(self, problem: Problem) -> Floats:
        """One value a predictor: the best intercept without an offset, and near it with one."""
        weights = problem.norm_weights
        offset = self.flat_offset(problem).reshape(-1, len(weights))
        return self.link(np.atleast_1d(weights @ problem.y)) - offset @ weights

    def loss(self, problem: Problem) -> Loss:
        """A new loss for the path solvers: half the weighted mean deviance."""
        y, weights = problem.y, problem.norm_weights

        @np.errstate(all="ignore")
        def terms(eta: Floats) -> tuple[float, Floats, Floats]:
            value = float(self.unit_deviance(y, eta) @ weights) / 2
            return value, -weights * self.score(y, eta), weights * self.curvature(y, eta)

        return PythonLoss(y, weights, terms)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        """What `loss` takes for each row's second derivative. It is never negative."""
        return self.information(eta)

    def likelihood(self, problem: Problem) -> Likelihood:
        """The log-likelihood for unpenalised fits and their variances."""
        return RowLikelihood(self, problem, self.rough_predictor(problem))

    def rough_predictor(self, problem: Problem) -> Floats:
        """Where an unpenalised fit starts, with any offset."""
        return np.full(problem.n, self.link(np.atleast_1d(problem.y @ problem.norm_weights))[0])

    def deviance(self, problem: Problem, eta: Floats) -> Floats:
        """The weighted mean deviance a row, with the leading axes of `eta`."""
        return self.unit_deviance(problem.y, eta) @ problem.norm_weights

    def check_variance(self, vcov: Any) -> None:
        """Refuse a user's `vcov` if it cannot be right for this family."""
        if self.needs_sandwich and isinstance(vcov, str) and vcov == "classical":
            raise InputError(
                f"vcov='classical' is not valid for the {self.name} family, whose rows carry "
                "estimated weights. Leave vcov out, for robust standard errors."
            )

    def statsmodels_family(self) -> Any:
        """The same family for statsmodels' GLM."""
        from statsmodels.genmod import families

        if not self.statsmodels_name:
            raise InputError(f"statsmodels has no {self.name} family, so refit cannot be used.")
        return getattr(families, self.statsmodels_name)()

    # Rows, for folds and splits.

    def outcome_kinds(self, problem: Problem) -> Ints:
        """What each fold should have its fraction of."""
        return np.zeros(problem.n, dtype=np.int64)

    def needed_outcomes(self, problem: Problem) -> dict[str, Bools]:
        """The outcomes without which no model can be fitted, and the rows that have each."""
        return {}

    def events(self, problem: Problem, chances: Floats) -> float:
        """The events that limit a model's size, if each row is there with its chance."""
        return math.inf

    def sample_size(self, problem: Problem) -> float:
        """The n of the BIC."""
        return problem.n

    def informative_rows(self, problem: Problem) -> Bools:
        """The rows that the likelihood depends on."""
        return np.ones(problem.n, dtype=bool)

    def start_times(self, problem: Problem) -> Floats | None:
        """For times to an event: when each row came under observation, if not all did at once."""
        return None

    def competing_events(self, problem: Problem) -> Floats | None:
        """For times to an event: 1 where another cause came first, if there are causes."""
        return None

    def varies(self, problem: Problem) -> bool:
        """Whether the response leaves anything to explain."""
        return bool(np.ptp(problem.y, axis=0).any())

    # Results.

    def given(self, problem: Problem, eta: Floats, rows: Ints | None = None) -> "Family":
        """The family that predicts, after a fit with `eta` on all rows or on `rows`.

        Only one that `ignores_shift` can differ: it fixes what its loss had profiled out.
        """
        return self

    def facts(self, problem: Problem) -> list[str]:
        """Phrases for a summary's heading."""
        return []

    def baselines(self, problem: Problem, eta: Floats) -> dict[int, Baseline]:
        """Each stratum's baseline hazard, from the fitted rows' linear predictor."""
        raise InputError(f"The {self.name} family has no baseline hazard.")

    def residuals(self, problem: Problem, eta: Floats) -> Floats:
        """Observed minus fitted."""
        return problem.y - self.mean(eta)

    def deviance_residuals(self, problem: Problem, eta: Floats) -> tuple[Floats, str]:
        """Signed roots of each row's weighted deviance, and their name."""
        sizes = problem.likelihood_weights * np.maximum(self.row_deviances(problem, eta), 0)
        return np.sign(self.residuals(problem, eta)) * np.sqrt(sizes), "Deviance residual"

    def row_deviances(self, problem: Problem, eta: Floats) -> Floats:
        return self.unit_deviance(problem.y, eta)

    def normal_residuals(
        self, problem: Problem, eta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, str]:
        """Residuals that look normal under the model, and their name."""
        return self.deviance_residuals(problem, eta)

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> np.ndarray:
        """New responses, of shape (nsim, n)."""
        raise InputError(
            f"simulate() cannot draw from a {self.name} model. It works for gaussian, binomial, "
            "poisson, ordinal and cox ones."
        )


class RowLikelihood(Likelihood):
    """The Likelihood of independent rows. `precision` multiplies every weight."""

    def __init__(
        self,
        family: Family,
        problem: Problem,
        rough: Floats,
        *,
        unit: float = 1.0,
        precision: float = 1.0,
        canonical: bool = True,
    ) -> None:
        self._family, self._y, self.unit, self.canonical = family, problem.y, unit, canonical
        self._weights = problem.likelihood_weights * precision
        self._start = rough if problem.offset is None else rough - problem.offset

    def start(self) -> Floats:
        return self._start

    def value(self, eta: Floats) -> Floats:
        return -self._family.unit_deviance(self._y, eta) @ self._weights / 2

    def score(self, eta: Floats) -> Floats:
        return self._weights * self._family.score(self._y, eta)

    def curvature(self, eta: Floats, factor: Floats | float = 1.0) -> Diagonal:
        return Diagonal(factor * self._weights * self._family.information(eta))

    def row_scores(self, eta: Floats, columns: Floats) -> Floats:
        return self.score(eta)[:, None] * columns

    def firth_score(self, eta: Floats, vectors: Floats) -> Floats:
        slope = self._weights * self._family.information_slope(eta, self.unit)
        return slope * np.square(vectors).sum(axis=1) / 2
