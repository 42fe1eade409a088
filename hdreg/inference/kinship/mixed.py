"""The mixed model of the fixed effects: by REML, within penalised quasi-likelihood for a GLM.

PQL (Breslow and Clayton 1993) fits the linear mixed model to the working response, again and
again. Its last working model is the one whose score tests are GMMAT's (Chen et al. 2016).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.families.likelihood import Diagonal
from hdreg.inference.kinship.covariances import Decomposed, Iterative, RowCovariance, projected
from hdreg.inference.kinship.matrices import Kinship
from hdreg.inference.linear.basis import is_collinear, model_basis
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.fit import WorkingModel, unpenalised_fit

FAMILIES = ("gaussian", "binomial", "poisson")
_MOST_RATIO = 99.0
_LOGISTIC_VARIANCE = math.pi**2 / 3
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 30, 2.0, 1e-2
_ALWAYS_DECOMPOSED = 300
_CLEAR = 0.05
_CANDIDATES, _MOST_CLEAR, _LOOK_AHEAD = 8, 20, 10


class MixedModel(NamedTuple):
    """The linear model `response`, without any offset, with Var = scale (1 / weights + ratio K).

    `basis` spans the fixed effects. `solved`, `whitened` and `deviance` are as in Reml.
    `eta` holds the offset and the predicted random effects.
    """

    covariance: RowCovariance
    weights: Floats
    response: Floats
    basis: Floats
    ratio: float
    scale: float
    solved: Floats
    whitened: Floats
    eta: Floats
    share: float
    deviance: float

    @property
    def root(self) -> Floats:
        return np.sqrt(self.weights)

    @property
    def df(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]


@dataclass(frozen=True, eq=False)
class MixedFitter:
    """Fits with the intercept, the unpenalised columns and any others as fixed effects.

    With `firth`, a GLM's scores take Firth's adjustment, so that separated effects stay finite.
    """

    kinship: Kinship
    problem: Problem
    family: Family
    firth: bool = False

    @property
    def has_scale(self) -> bool:
        """Counts may be overdispersed, and a 0/1 response cannot be."""
        return self.family.name != "binomial" or self.problem.trials is not None

    @property
    def _offset(self) -> Floats:
        return np.zeros(self.problem.n) if self.problem.offset is None else self.problem.offset

    def working_model(self, columns: Ints, start: MixedModel | None = None) -> WorkingModel:
        """The response and the weights of the linear model that stands for the family's."""
        problem, family = self.problem, self.family
        if family.least_squares:
            return WorkingModel(self._offset, problem.relative_weights, problem.y_less_offset)
        eta = unpenalised_fit(problem, family, self._offset)[1] if start is None else start.eta
        for _ in range(_MOST_STEPS):
            at = self._around(eta, columns)
            step = self.fit(at, columns, self.covariance(at, is_final=False)).eta - eta
            eta = eta + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if at.weights @ step**2 < _SETTLED:
                break
        return self._around(eta, columns)

    def _around(self, eta: Floats, columns: Ints) -> WorkingModel:
        problem, family = self.problem, self.family
        at = WorkingModel.at(family, problem.y, problem.likelihood_weights, eta)
        if not self.firth:
            return at
        leverages = np.square(self._basis(at, columns)).sum(axis=1)
        pull = 0.5 - family.mean(eta) * (family.name == "binomial")
        return at._replace(residuals=at.residuals + leverages * pull / at.weights)

    def _basis(self, at: WorkingModel, columns: Ints) -> Floats:
        problem, fixed = self.problem, np.append(self.problem.free, columns)
        if not (problem.intercept or len(fixed)):
            return np.empty((problem.n, 0))
        vectors = model_basis(problem, fixed, self.family, Diagonal(at.weights)).vectors
        return vectors * np.sqrt(at.weights)[:, None]

    def covariance(self, at: WorkingModel, *, is_final: bool) -> RowCovariance:
        """A decomposition pays only for weights that will not change, or for few rows."""
        given = self.kinship, np.sqrt(at.weights), self.problem.intercept
        pays = is_final or self.problem.n <= _ALWAYS_DECOMPOSED
        return (Decomposed.of(*given) if pays else None) or Iterative(*given)

    def fit(self, at: WorkingModel, columns: Ints, covariance: RowCovariance) -> MixedModel:
        """REML on one working model."""
        check_cancelled()
        problem, root, mean = self.problem, np.sqrt(at.weights), float(at.weights.mean())
        basis, response = self._basis(at, columns), at.eta - self._offset + at.residuals
        y = projected(basis, projected(basis, root * response))
        unit = float(np.abs(y).max()) if self.has_scale else 1.0
        most = _MOST_RATIO / mean if self.has_scale else 3 * _LOGISTIC_VARIANCE
        ratio, solved, whitened, scale, df = 0.0, y, y, 1.0, problem.n - basis.shape[1]
        deviance = 0.0
        if df > 1 and np.abs(y).max() > 1e-12 * np.abs(root * response).max():
            ratio, deviance, solved, whitened = covariance.reml(
                basis, y / unit, most, self.has_scale
            )
            solved, whitened = unit * solved, unit * whitened
            scale = float(y @ solved) / df if self.has_scale else 1.0
        noise = 1 / mean if self.has_scale else _LOGISTIC_VARIANCE
        eta, share = self._offset + response - solved / root, ratio / (ratio + noise)
        fitted = ratio, scale, solved, whitened, eta, share, deviance
        return MixedModel(covariance, at.weights, response, basis, *fitted)

    def evidence(self, model: MixedModel, at: WorkingModel) -> float:
        """The chi-squared statistic of a model's fixed effects beyond the unpenalised ones."""
        y, basis = model.root * model.response, self._basis(at, NO_COLUMNS)
        without = model.covariance.information(basis, y[:, None], model.ratio)[0]
        return float(without - y @ model.solved) / model.scale


def fit_beside_clear_columns(
    fitter: MixedFitter, at: WorkingModel, model: MixedModel, for_estimates: bool
) -> MixedModel:
    """From a `model` without them, one with the design's clear effects, by forward selection.

    They would otherwise count as variance of the random effect (Segura et al. 2012), and a GLM's
    working model would be far from them. Where the kinship holds the design, several effects
    hide each other, so the search looks ahead.

    Near separation, a working model at the effects understates the evidence for them (Hauck and
    Donner 1977). Unless it is `for_estimates`, the one without them is then kept.
    """
    problem, is_linear = fitter.problem, fitter.family.least_squares
    view, columns = ColumnView.of(problem, problem.intercept), NO_COLUMNS
    level = special.chdtri(1, _CLEAR / max(problem.p - len(problem.free), 1))
    covariance, best = model.covariance, model
    is_cheap = fitter.kinship.is_small or isinstance(covariance, Decomposed)
    patience = _LOOK_AHEAD * (fitter.kinship.holds_design and is_cheap)
    clear = columns
    while model.ratio and len(columns) < min(_MOST_CLEAR, model.df // 10):
        column, statistic = _strongest(view, model)
        if not statistic or (statistic < level and len(columns) - len(clear) >= patience):
            break
        columns = np.append(columns, column)
        model = fitter.fit(at, columns, covariance)
        if statistic >= level:
            best, clear = model, columns
    if is_linear or not best.ratio:
        return best
    if len(clear):
        moved = fitter.working_model(clear, best)
        model = fitter.fit(moved, clear, fitter.covariance(moved, is_final=False))
        if for_estimates or fitter.evidence(model, moved) > fitter.evidence(best, at) / 2:
            at = moved
    return fitter.fit(at, clear, fitter.covariance(at, is_final=True))


def _strongest(view: ColumnView, model: MixedModel) -> tuple[int, float]:
    """The column with the largest score statistic, of the few that a rough one puts first."""
    scores = view.X.scan(model.root * model.solved)[:-1]
    rough = np.abs(scores) * view.live / np.where(view.live, view.lengths, 1)
    some = np.argsort(-rough, kind="stable")[:_CANDIDATES]
    taken = model.root[:, None] * view.X.take(some)
    information = model.covariance.information(model.basis, taken, model.ratio)
    is_new = view.live[some] & ~is_collinear(information, np.square(taken).sum(axis=0))
    statistics = is_new * scores[some] ** 2 / np.where(is_new, model.scale * information, 1)
    return int(some[statistics.argmax()]), float(statistics.max())


def share_line(label: str, model: MixedModel, fitter: MixedFitter) -> str:
    """A summary's line on the random effect."""
    of = "the variance" if fitter.has_scale else "the latent logistic variance"
    method = "REML" if fitter.family.least_squares else "REML within PQL"
    return f"Kinship: {label}; share of {of} {model.share:.3f}, by {method}"
