"""Logistic and Poisson equations: the plug-in lasso on their working responses."""

from dataclasses import dataclass

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.basis import orthonormal_basis
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.fit import WorkingModel, absorbing_likelihood, maximum_likelihood
from hdreg.inference.treatment.plugin_lasso import Refit, select
from hdreg.inference.treatment.study import Study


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

    def fit(self, selected: Ints) -> WorkingModel:
        """Maximum likelihood. Rows that the controls separate end with weights near 0."""
        columns = self.study.X.take(np.concatenate([self.free, selected]))
        family, effects = self.family, self.study.effects
        if effects is not None:
            eta = absorbing_likelihood(columns, effects, family, self.y, self.offset)
            return WorkingModel.at(family, self.y, self.weights, eta)
        rows = np.flatnonzero(self.weights)
        y, weights, offset = self.y[rows], self.weights[rows], self.offset[rows]
        problem = Problem(as_store(columns[rows, :0]), y, weights, offset)
        basis = orthonormal_basis(columns[rows], Diagonal(weights))
        if (fit := maximum_likelihood(problem, family.likelihood(problem), basis)) is None:
            raise InputError(f"The {family.name} model cannot be fitted. Check the offset.")
        return WorkingModel.at(family, self.y, self.weights, self.offset + columns @ fit.coef)

    def expand(self, at: WorkingModel) -> Refit:
        """The least-squares problem at a fit. Fixed effects are removed under its weights."""
        study, target = self.study, at.eta - self.offset + at.residuals
        if study.effects is not None and study.X.array is not None:
            effects = study.effects.reweighted(at.weights)
            effects.remove(study.X.array)
            target = effects.residuals(target)
        return Refit(ColumnView(study.X, at.weights, self.free), target, at.residuals)
