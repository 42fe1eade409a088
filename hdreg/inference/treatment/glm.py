"""Logistic and Poisson equations: the plug-in lasso on their working responses."""

from dataclasses import dataclass, field

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem, as_store
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.basis import orthonormal_basis
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import WorkingModel, absorbing_likelihood, maximum_likelihood
from hdreg.inference.treatment.plugin_lasso import Refit, sample_size, select, sparse_limit
from hdreg.inference.treatment.study import Study


@dataclass(frozen=True, eq=False)
class Equation:
    """A GLM of `y` on a study's columns. Rows of weight 0 are predicted, but not fitted."""

    study: Study
    family: Family
    y: Floats
    weights: Floats
    offset: Floats | None = None
    also_free: Ints = field(default_factory=NO_COLUMNS.copy)

    @property
    def free(self) -> Ints:
        return np.concatenate([self.study.free, self.also_free])

    @property
    def _offset(self) -> Floats:
        return np.zeros(self.study.n) if self.offset is None else self.offset

    @property
    def size(self) -> int:
        """The rows with an event, or for a binary response those without one if they are fewer."""
        sides = [self.y > 0] + [self.y < 1] * (self.family.response == "binary")
        return min(sample_size(self.weights, self.y, self.study.clusters, own) for own in sides)

    def select(self, most: int | None = None) -> Ints:
        """The controls that the plug-in lasso selects."""
        study, size = self.study, self.size

        def refit(selected: Ints) -> Refit:
            return self.expand(self.fit(selected, firth=True))

        most = most or sparse_limit(size, len(study.candidates))
        return select(refit, study.candidates, study.clusters, size, most)

    def fit(self, selected: Ints, *, firth: bool = False) -> WorkingModel:
        """Maximum likelihood. Separated rows end with weights near 0, unless `firth` steps in."""
        columns = self.study.X.take(np.concatenate([self.free, selected]))
        if (effects := self.study.effects) is not None:
            eta = absorbing_likelihood(columns, effects, self.family, self.y, self._offset)
        else:
            eta = self._offset + columns @ self.coefficients(columns, firth=firth)
        return WorkingModel.at(self.family, self.y, self.weights, eta)

    def coefficients(self, columns: Floats, *, firth: bool) -> Floats:
        rows = np.flatnonzero(self.weights)
        y, weights, offset = self.y[rows], self.weights[rows], self._offset[rows]
        problem = Problem(as_store(columns[rows, :0]), y, weights, offset)
        model = self.family.likelihood(problem), orthonormal_basis(columns[rows], Diagonal(weights))
        fit = maximum_likelihood(problem, *model, "if separated") if firth else None
        if (fit := fit or maximum_likelihood(problem, *model)) is None:
            raise InputError(f"The {self.family.name} model cannot be fitted. Check the offset.")
        return fit.coef

    def expand(self, at: WorkingModel) -> Refit:
        """The least-squares problem at a fit. Fixed effects are removed under its weights."""
        study, target = self.study, at.eta - self._offset + at.residuals
        if study.effects is not None and study.X.array is not None:
            effects = study.effects.reweighted(at.weights)
            effects.remove(study.X.array)
            target = effects.residuals(target)
        return Refit(ColumnView(study.X, at.weights, self.free), target, at.residuals)
