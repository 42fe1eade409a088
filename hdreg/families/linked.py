"""Any statsmodels family with its link."""

import functools
from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families.binomial import Binary, Binomial
from hdreg.families.family import Family, RowLikelihood
from hdreg.families.gaussian import Gaussian
from hdreg.families.likelihood import Likelihood
from hdreg.families.loss import Loss
from hdreg.families.negative_binomial import LogNegativeBinomial
from hdreg.families.poisson import NonNegative, Poisson

_COMPILED = {
    ("Gaussian", "Identity"): Gaussian(),
    ("Binomial", "Logit"): Binomial(),
    ("Poisson", "Log"): Poisson(),
}
_FAMILY_OPTIONS = {"NegativeBinomial": ("alpha",), "Tweedie": ("var_power", "eql")}
_LINK_OPTIONS = {"Power": ("power",), "NegativeBinomial": ("alpha",)}
_VARIANCE_POWERS = {"Gamma": 2, "InverseGaussian": 3}
_POSITIVE_MEANS = ("Poisson", "Gamma", "InverseGaussian", "NegativeBinomial", "Tweedie")


@stored("LinkedFamily")
class LinkedFamily(Family):
    """Kept as names and numbers, so that a stored result does not depend on statsmodels' classes.

    A family or link of the user's own making has no such name, and is kept whole in `custom`.
    """

    distribution: str
    link_name: str
    options: dict[str, Any]
    link_options: dict[str, Any]
    custom: Any = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.distribution}({self.link_name})"

    @property
    def response(self) -> str:  # type: ignore[override]
        if self.distribution == "Binomial":
            return "binary"
        return "count" if self.distribution in _POSITIVE_MEANS else "numeric"

    @property
    def ratio_name(self) -> str | None:  # type: ignore[override]
        return "Ratio of means" if self.link_name == "Log" else None

    @property
    def has_dispersion(self) -> bool:  # type: ignore[override]
        return self.distribution not in ("Binomial", "Poisson", "NegativeBinomial")

    @functools.cached_property
    def statsmodels(self) -> Any:
        """The statsmodels family object."""
        if self.custom is not None:
            return self.custom
        from statsmodels.genmod import families

        link = getattr(families.links, self.link_name)(**self.link_options)
        return getattr(families, self.distribution)(link, check_link=False, **self.options)

    @property
    def _closed_form(self) -> LogNegativeBinomial | None:
        is_known = self.custom is None and self.name == "NegativeBinomial(Log)"
        return LogNegativeBinomial(self.options["alpha"]) if is_known else None

    def link(self, mean: Floats) -> Floats:
        """The linear predictor that gives `mean`."""
        with np.errstate(all="ignore"):
            return np.asarray(self.statsmodels.link(mean), dtype=np.float64)

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.statsmodels.link.inverse(eta), dtype=np.float64)

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        if rows := self._closed_form:
            return rows.unit_deviance(y, eta)
        mean = self.mean(eta)
        with np.errstate(all="ignore"):
            if self.custom is None and self.name == "Gamma(Log)":
                # statsmodels clips y / mean at 2e-16, which flattens the loss but not its gradient.
                log_ratio = np.log(y) - eta
                deviance = 2 * (np.expm1(log_ratio) - log_ratio)
            else:
                deviance = self.statsmodels.resid_dev(np.broadcast_to(y, mean.shape), mean) ** 2
        possible = np.isfinite(deviance)
        if self.response != "numeric":
            possible &= (mean >= 0) & (mean <= 1) if self.response == "binary" else mean > 0
        return np.where(possible, deviance, np.inf)

    def score(self, y: Floats, eta: Floats) -> Floats:
        if rows := self._closed_form:
            return rows.score(y, eta)
        mean, law = self.mean(eta), self.statsmodels
        return (y - mean) * (law.link.inverse_deriv(eta) / law.variance(mean))

    def information(self, eta: Floats) -> Floats:
        if rows := self._closed_form:
            return rows.information(eta)
        slope = self.statsmodels.link.inverse_deriv(eta)
        return slope / self.statsmodels.variance(self.mean(eta)) * slope

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        if rows := self._closed_form:
            return rows.curvature(y, eta)
        return self.information(eta) * self._observed_over_expected(y, self.mean(eta))

    def loss(self, problem: Problem) -> Loss:
        self._check_response(problem.y)
        return super().loss(problem)

    def likelihood(self, problem: Problem) -> Likelihood:
        """With a dispersion, it is scaled so that y's units do not matter."""
        mean, law = np.full(1, problem.y @ problem.norm_weights), self.statsmodels
        variance = (problem.y - mean) ** 2 @ problem.norm_weights
        with np.errstate(all="ignore"):
            unit = float(np.sqrt(variance) * np.abs(law.link.deriv(mean))[0])
            precision = law.variance(mean)[0] / variance if self.has_dispersion else 1.0
        rough = self.rough_predictor(problem)
        return RowLikelihood(self, problem, rough, unit=unit, precision=precision, canonical=False)

    def statsmodels_family(self) -> Any:
        return self.statsmodels

    @property
    def _kin(self) -> Any:
        """The class whose methods say what this kind of response means."""
        return {"binary": Binary, "count": NonNegative}.get(self.response, Family)

    def outcome_kinds(self, problem: Problem) -> Ints:
        return self._kin.outcome_kinds(self, problem)

    def needed_outcomes(self, problem: Problem) -> dict[str, Bools]:
        return self._kin.needed_outcomes(self, problem)

    def events(self, problem: Problem, chances: Floats) -> float:
        return self._kin.events(self, problem, chances)

    def normal_residuals(
        self, problem: Problem, eta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, str]:
        return self._kin.normal_residuals(self, problem, eta, rng)

    def simulate(
        self, problem: Problem, eta: Floats, sigma: float, nsim: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._kin.simulate(self, problem, eta, sigma, nsim, rng)

    def _observed_over_expected(self, y: Floats, mean: Floats) -> Floats | float:
        """The ratio of the two curvatures under a log link, and 1 under any other.

        Where the model cannot come near y, as without an intercept, the expected curvature is
        wrong by the factor y / mean, and steps that trust it crawl.
        """
        if self.link_name != "Log" or self.custom is not None:
            return 1.0
        power = self.options.get("var_power", _VARIANCE_POWERS.get(self.distribution, 1))
        # A part that could make the sum negative is left out.
        return max(2 - power, 0) + max(power - 1, 0) * y / mean if power >= 1 else 1.0

    def _check_response(self, y: Floats) -> None:
        """Refuse a response that the distribution cannot produce."""
        strictly = self.distribution in ("Gamma", "InverseGaussian")
        if (strictly or self.options.get("var_power", 0) >= 2) and y.min() <= 0:
            raise InputError(
                f"The {self.distribution} family needs a positive response, but it holds "
                f"{y.min():g}. Leave such rows out, or use Tweedie(var_power=1.5)."
            )


def from_statsmodels(family: Any) -> Family:
    """The compiled family that equals a statsmodels one, or a wrapper around it."""
    if isinstance(family, type):
        raise InputError(f"family must be an instance, such as {family.__name__}().")
    from statsmodels.genmod import families

    names = type(family).__name__, type(family.link).__name__
    standard = getattr(families, names[0], None), getattr(families.links, names[1], None)
    options = {key: getattr(family, key) for key in _FAMILY_OPTIONS.get(names[0], ())}
    if standard != (type(family), type(family.link)) or names[1] == "CDFLink" or names[1].islower():
        return LinkedFamily(*names, options, {}, custom=family)
    link_options = {key: getattr(family.link, key) for key in _LINK_OPTIONS.get(names[1], ())}
    return _COMPILED.get(names) or LinkedFamily(*names, options, link_options)
