"""Selecting instruments, measuring their strength, and tests that hold when they are weak."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.families.likelihood import Diagonal
from hdreg.inference.linear.basis import orthonormal_basis, whitening
from hdreg.inference.linear.columns import ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.estimates import last_stage
from hdreg.inference.treatment.partialling import union
from hdreg.inference.treatment.plugin_lasso import (
    Refit,
    select_linear,
    strongest,
)
from hdreg.inference.treatment.study import Partialled, Study

_FEW_INSTRUMENTS = 5
_BIASING_F = 10.0


class Choice(NamedTuple):
    """The instruments to use, and the first-stage F under which they count as weak."""

    columns: Ints
    weak_below: float


def _weak_below(m: int) -> float:
    """From this F on, 2SLS's t-test at 5% errs in 8% at most, however endogenous the treatment."""
    return 50.0 + 5 * m


def choose_instruments(study: Study, kept: Ints) -> Choice:
    """All of a few instruments. Of many, `kept` and those that the first stages' lassos select.

    If too few are selected, the strongest make up the number, and count as weak.
    """
    optional, needed = np.setdiff1d(study.instruments, kept), len(study.treatments)
    if not len(optional) or len(study.instruments) <= max(_FEW_INSTRUMENTS, needed):
        return Choice(study.instruments, _weak_below(len(study.instruments)))
    regressions = ColumnView(study.X, study.weights, np.concatenate([study.free, kept]))
    candidates, treatments = np.union1d(study.candidates, optional), study.X.take(study.treatments)
    selected = union(
        [select_linear(regressions, d, candidates, study.clusters) for d in treatments.T]
    )
    chosen = np.union1d(kept, np.intersect1d(selected, optional))
    if len(chosen) >= needed:
        return Choice(chosen, _weak_below(len(chosen)))
    for treatment in treatments.T[len(chosen) :]:
        residuals = least_squares(regressions, treatment, np.union1d(selected, chosen)).residuals
        fit = Refit(regressions, treatment, residuals)
        chosen = np.union1d(chosen, strongest(fit, np.setdiff1d(optional, chosen), 1))
    return Choice(chosen, math.inf)


@stored("ReducedForm")
class ReducedForm:
    """The response and the treatments, regressed on m instruments given the controls.

    `slopes` has a row for each of those 1 + k equations, and `covariance` the shape
    (1 + k, m, 1 + k, m).
    """

    slopes: Floats
    covariance: Floats
    df: float

    @property
    def m(self) -> int:
        return self.slopes.shape[1]

    def statistic(self, mix: Floats) -> float:
        """Wald's F for no instrument predicting this combination of the equations."""
        white = whitening(self._covariance(mix, mix))
        if not white.shape[1]:  # the instruments leave no noise at all
            return math.inf if (mix @ self.slopes).any() else 0.0
        return float(np.square(mix @ self.slopes @ white).sum() / self.m)

    def pvalue(self, effects: Floats) -> float:
        """Anderson and Rubin's (1949) test that the treatments have these effects."""
        return float(special.fdtrc(self.m, self.df, self.statistic(np.append(1, -effects))))

    def first_stage(self) -> Floats:
        """Each treatment's F, given the other treatments (Sanderson and Windmeijer 2016)."""
        slopes = self.slopes[1:]  # the instruments are orthonormal
        lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
        units, k = slopes / lengths[:, None], len(slopes)
        statistics = np.empty(k)
        for j in range(k):
            others, mix = np.delete(np.arange(k), j), np.ones(k)
            mix[others] = -np.linalg.lstsq(units[others].T, units[j], rcond=None)[0]
            statistics[j] = self.statistic(np.append(0, mix / lengths)) * self.m / (self.m - k + 1)
        return statistics

    def crossings(self, siglevel: float) -> Floats:
        """Effects of one treatment that include all those whose p-value is `siglevel`.

        They are the real roots b of `det(c V(b) - g(b) g(b)') = 0`, which is quadratic in b.
        """
        critical = self.m * special.fdtri(self.m, self.df, 1 - siglevel)
        whole = critical * self.covariance - np.multiply.outer(self.slopes, self.slopes)
        sizes = np.sqrt([np.abs(whole[at, :, at]).max() or 1.0 for at in range(2)])
        (own, across), (back, square) = (
            [whole[i, :, j] / sizes[i] / sizes[j] for j in range(2)] for i in range(2)
        )
        zero, one = np.zeros_like(own), np.eye(self.m)
        roots = linalg.eigvals(
            np.block([[zero, one], [-own, across + back]]), np.block([[one, zero], [zero, square]])
        )
        real = np.isfinite(roots) & (np.abs(roots.imag) <= 1e-7 * (1 + np.abs(roots)))
        return np.asarray(roots[real].real * sizes[0] / sizes[1])

    def _covariance(self, left: Floats, right: Floats) -> Floats:
        return np.asarray(np.einsum("i,iajb,j->ab", left, self.covariance, right))


def reduced_form(
    study: Study, partialled: Partialled, instruments: Floats, variance: Variance
) -> ReducedForm:
    """The reduced form on an orthonormal basis of some partialled instruments."""
    weights, targets = partialled.weights, partialled.values[:, : 1 + partialled.n_treatments]
    basis = orthonormal_basis(instruments, Diagonal(weights))
    slopes = (targets.T * weights) @ basis.vectors
    residuals = targets - basis.vectors @ slopes.T
    sandwich = last_stage(study, partialled, basis, residuals[:, 0], variance)
    df = float(sandwich.errors(basis.vectors).df.min())
    if variance.kind == "classical":
        noise = residuals.T @ (weights[:, None] * residuals) / sandwich.df_resid
        whole = np.kron(noise, np.eye(basis.rank))
    else:  # the test combines the equations, so none may have a floor of its own
        sandwich = replace(sandwich, variance=replace(sandwich.variance, is_textbook=True))
        each = [
            replace(sandwich, scores=weights * own).errors(basis.vectors) for own in residuals.T
        ]
        whole = sandwich.joined([one.covariance for one in each]).matrix(np.arange(slopes.size))
    return ReducedForm(
        slopes, np.asarray(whole, np.float64).reshape(*slopes.shape, *slopes.shape), df
    )


@stored("AndersonRubin")
class AndersonRubin:
    """The test on one reduced form, or Bonferroni's over several.

    With a form for each of many instruments it is the sup-score test of Belloni, Chen,
    Chernozhukov and Hansen (2012), which selects none of them.
    """

    forms: tuple[ReducedForm, ...]

    def pvalue(self, effects: Floats) -> float:
        return min(len(self.forms) * min(form.pvalue(effects) for form in self.forms), 1.0)

    def intervals(self, siglevel: float) -> list[tuple[float, float]]:
        """The effects of one treatment that are not rejected. They may be none, or unbounded."""
        pieces = [(-math.inf, math.inf)]
        for form in self.forms:
            pieces = [
                (max(a, c), min(b, d))
                for c, d in _accepted(form, siglevel / len(self.forms))
                for a, b in pieces
                if max(a, c) < min(b, d)
            ]
        return sorted(pieces)


@stored("FirstStage")
class FirstStage:
    """The instruments that were used, each treatment's F, and the test that survives a low one."""

    used: Ints
    statistics: Floats
    weak_below: float
    test: AndersonRubin

    @property
    def is_weak(self) -> bool:
        return bool(self.statistics.min() < self.weak_below)

    @property
    def biases_estimates(self) -> bool:
        """Whether 2SLS has much of the bias of least squares (Staiger and Stock 1997)."""
        return math.isinf(self.weak_below) or bool(self.statistics.min() < _BIASING_F)


def _accepted(form: ReducedForm, siglevel: float) -> list[tuple[float, float]]:
    cuts = np.unique(form.crossings(siglevel))
    reach = np.abs(cuts).max(initial=0) or 1.0
    probes = np.concatenate([[-3 * reach], (cuts[:-1] + cuts[1:]) / 2, [3 * reach]])
    pieces: list[tuple[float, float]] = []
    for probe, (low, high) in zip(probes, pairwise([-math.inf, *cuts, math.inf]), strict=False):
        if form.pvalue(np.array([probe])) >= siglevel:
            joined = pieces and pieces[-1][1] == low
            pieces.append((pieces.pop()[0] if joined else float(low), float(high)))
    return pieces
