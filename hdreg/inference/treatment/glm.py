"""Logistic and Poisson equations: refits, and the plug-in lasso on their working responses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.families import Family
from hdreg.inference.treatment.plugin_lasso import Refit, select
from hdreg.inference.treatment.regressors import Regressions, Regressors
from hdreg.inference.treatment.study import Study

_LEAST_INFORMATION = 1e-10
_MOST_STEPS = 60


class Working(NamedTuple):
    """A likelihood to second order about `eta`, as weighted least squares."""

    eta: Floats
    weights: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False)
class Equation:
    """A GLM of `y` on a study's columns. Rows of weight 0 are predicted, but not fitted."""

    study: Study
    family: Family
    y: Floats
    weights: Floats
    offset: Floats
    free: Ints

    def select(self) -> Ints:
        """The controls that the plug-in lasso selects."""
        study = self.study
        return select(lambda s: self.expand(self.fit(s)), study.candidates, study.clusters)

    def fit(self, selected: Ints) -> Working:
        """Maximum likelihood by reweighted least squares.

        Controls may separate some rows. Those end with weights near 0, and do no harm.
        """
        small = Regressors(self.study.X.take(np.concatenate([self.free, selected])))
        columns, effects = np.arange(small.ones), self.study.effects
        mean = np.average(self.y, weights=self.weights)
        eta, deviance = self.family.link((self.y + mean) / 2), np.inf
        for _ in range(_MOST_STEPS):
            check_cancelled()
            at = self._working(eta)
            target = eta - self.offset + at.residuals
            if effects is not None:
                effects = effects.reweighted(at.weights)
                effects.remove(small.values)
                target = effects.residuals(target)
            fit = Regressions(small, at.weights, columns).fit(target, columns[:0])
            step = at.residuals - fit.residuals
            last, (eta, deviance) = deviance, self._descend(eta, step, deviance)
            if last - deviance <= 1e-11 * (deviance + mean * self.weights.mean()):
                break
        return self._working(eta)

    def expand(self, at: Working) -> Refit:
        """The least-squares problem at a fit. Fixed effects are removed under its weights."""
        study, target = self.study, at.eta - self.offset + at.residuals
        if study.effects is not None:
            effects = study.effects.reweighted(at.weights)
            effects.remove(study.X.values)
            target = effects.residuals(target)
        return Refit(Regressions(study.X, at.weights, self.free), target, at.residuals)

    def _working(self, eta: Floats) -> Working:
        fitted = self.weights > 0
        within = np.where(fitted, eta, 0)
        information = np.maximum(self.family.information(within), _LEAST_INFORMATION)
        residuals = self.family.score(self.y, within) / information * fitted
        return Working(eta, self.weights * information, residuals)

    def _descend(self, eta: Floats, step: Floats, deviance: float) -> tuple[Floats, float]:
        """The step, halved until it gains. The first, from a rough start, is taken whole."""
        fitted = self.weights > 0
        for halvings in range(30):
            trial = eta + step / 2**halvings
            value = self.family.unit_deviance(self.y[fitted], trial[fitted]) @ self.weights[fitted]
            if value <= deviance * (1 + 1e-12):
                return trial, float(value)
        return eta, deviance
