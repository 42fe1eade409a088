"""The variational sum of single effects (Wang, Sarkar, Carbonetto and Stephens 2020).

The response is a sum of L effects and normal noise. Each effect lies on exactly one column, with a
normal prior on its size. Coordinate ascent on the evidence lower bound refits one effect at a time
to what the others leave, which the paper calls iterative Bayesian stepwise selection.
"""

import math
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import check_cancelled
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats, Ints, Progress
from hdreg.inference.credible.sets import CredibleSet
from hdreg.inference.linear.columns import ColumnView

_FIRST_VARIANCE = 0.2
_LEAST_NOISE = 1e-8
"""A fraction of the response's variance. Below it, a perfect fit's objective is only rounding."""
_NEGLIGIBLE = 1e-17
_MOST_STEPS = 100


class Effect(NamedTuple):
    """One effect's posterior, over the candidates.

    `chances` is the probability that it lies on each, and `means` its mean there, as a multiple of
    the column of length 1. `square` is the mean of its squared length, and `divergence` the
    Kullback-Leibler divergence from the prior.
    """

    variance: float
    log_factor: float
    chances: Floats
    means: Floats
    square: float
    divergence: float


class SingleEffects(NamedTuple):
    """The effects that remain, the strongest first, and the objective after each sweep.

    `candidates` are the columns that an effect may lie on. `coef` is the posterior mean on U.
    """

    candidates: Ints
    effects: list[Effect]
    coef: Floats
    sigma: float
    objective: Floats
    converged: bool

    def inclusion(self) -> Floats:
        """For each column, the probability that some effect lies on it."""
        missed = np.ones(len(self.coef))
        for effect in self.effects:
            missed[self.candidates] *= 1 - effect.chances
        return 1 - missed


class _OneEffect:
    """Regression on one unknown column. A prior variance V is `V * sizes` at length 1."""

    def __init__(self, prior: Floats, sizes: Floats | float, products: Floats, noise: float):
        self._log_prior, self._products, self._noise = prior, products, noise
        self._ratios, self._z2 = sizes / noise, products**2 / noise

    def best(self, last: float) -> Effect | None:
        """The posterior at the likeliest prior variance, or None if that is zero.

        The last variance stays if the search finds none better, so the objective cannot fall.
        """
        variance = self._search(float(np.max((self._z2 - 1) / self._ratios)))
        log_factor, chances, shrink = self._weigh(variance)
        if last > 0 and (before := self._weigh(last))[0] > log_factor:
            variance, (log_factor, chances, shrink) = last, before
        if variance == 0 or log_factor <= 0:
            return None
        means = shrink * self._products
        square = float(chances @ (means**2 + shrink * self._noise))
        gain = (chances @ (means * self._products) - square / 2) / self._noise
        return Effect(variance, log_factor, chances, means, square, float(gain) - log_factor)

    def _weigh(self, variance: float) -> tuple[float, Floats, Floats | float]:
        """The log Bayes factor, each column's probability, and how far its estimate shrinks."""
        spread = variance * self._ratios
        shrink = spread / (1 + spread)
        logs = self._z2 * (shrink / 2) + (self._log_prior - np.log1p(spread) / 2)
        top = logs.max()
        chances = np.exp(logs - top)
        total = chances.sum()
        return float(top) + math.log(total), chances / total, shrink

    def _step(self, variance: float) -> float:
        """The move to where the Bayes factor would be flat, if the probabilities stayed."""
        _, chances, shrink = self._weigh(variance)
        if np.ndim(shrink) == 0:
            return float((chances @ self._z2 - 1) / self._ratios) - variance
        weights = chances * (self._ratios * (1 - shrink)) ** 2
        return float(weights @ ((self._z2 - 1) / self._ratios) / weights.sum()) - variance

    def _search(self, variance: float) -> float:
        """The largest local maximum, from a start above it, by fixed-point and secant steps."""
        before, last_step = variance, 0.0
        for _ in range(_MOST_STEPS):
            if variance <= 0:
                return 0.0
            step = move = self._step(variance)
            if abs(step) <= 1e-8 * variance:
                break
            slope = (step - last_step) / (variance - before) if variance != before else 0.0
            if slope < 0:
                move = min(max(-step / slope, -variance / 2 + min(step, 0) / 2), variance)
            before, last_step, variance = variance, step, variance + move
        return max(variance, 0.0)


def fit_single_effects(
    columns: ColumnView,
    response: Floats,
    prior: Floats,
    lengths: Floats | None,
    *,
    max_effects: int,
    tol: float,
    max_iter: int,
    design_effect: float,
    progress: Progress = False,
) -> SingleEffects:
    """Fit a weighted and projected response that is not zero.

    `prior` is positive on the columns that may hold an effect. An effect's prior is for columns of
    variance 1, or of the given `lengths`. The sweeps end when one gains less than `tol`. The
    `design_effect` divides the log likelihood.
    """
    candidates = np.flatnonzero(prior)
    log_prior = np.log(prior[candidates] / prior.sum())
    unit = float(np.abs(response).max())
    unit *= float(np.linalg.norm(response / unit)) / math.sqrt(columns.df)
    size: Floats | float = float(columns.df)
    if lengths is not None and len(candidates):
        size = size * (lengths[candidates] / lengths[candidates].max()) ** 2
    residual: Floats = response / unit
    rows, noise = columns.df + int(columns.p in columns.free), 1.0

    effects: list[Effect | None] = [None] * min(max_effects, len(candidates))
    fits = np.zeros((len(effects), columns.n))
    objective: list[float] = []
    with ProgressBar(max_iter, "Sweeps", progress) as bar:
        while True:
            start = 0.0 if objective else _FIRST_VARIANCE
            exhausted = False
            for at, old in enumerate(effects):
                if old is None and exhausted:  # it would see the same residual again
                    continue
                check_cancelled()
                residual = residual + fits[at]
                products = columns.scan(residual)[candidates]
                single = _OneEffect(log_prior, size, products, design_effect * noise)
                new = effects[at] = single.best(start if old is None else old.variance)
                exhausted = new is None
                fits[at] = 0 if new is None else _fitted(columns, candidates, new)
                residual = residual - fits[at]
            kept = [effect for effect in effects if effect is not None]
            squares = float(residual @ residual + sum(e.square for e in kept) - np.vdot(fits, fits))
            spread = math.log(2 * math.pi * noise) / 2 + math.log(unit)
            likelihood = -rows * spread - squares / (2 * noise)
            objective.append(likelihood / design_effect - sum(e.divergence for e in kept))
            converged = len(objective) > 1 and objective[-1] - objective[-2] < tol
            if converged or len(objective) == max_iter:
                break
            noise = max(squares / rows, _LEAST_NOISE)
            bar.advance()
    coef = np.zeros(columns.p)
    for effect in kept:
        coef[candidates] += unit * effect.chances * effect.means
    kept.sort(key=lambda effect: -effect.log_factor)
    sigma = unit * math.sqrt(noise)
    return SingleEffects(candidates, kept, coef, sigma, np.array(objective), converged)


def _fitted(columns: ColumnView, candidates: Ints, effect: Effect) -> Floats:
    used = np.flatnonzero(effect.chances > _NEGLIGIBLE)
    return columns.times(candidates[used], effect.chances[used] * effect.means[used])


def credible_sets(
    fit: SingleEffects,
    columns: ColumnView,
    coverage: float,
    min_correlation: float,
    min_bayes_factor: float,
) -> list[CredibleSet]:
    """Each effect's fewest columns that reach `coverage`, unless weak, diffuse or repeated."""
    found: dict[frozenset[int], CredibleSet] = {}
    for effect in fit.effects:
        if effect.log_factor < math.log(min_bayes_factor):
            break
        order = np.argsort(-effect.chances, kind="stable")
        chances = effect.chances[order]
        count = int(np.searchsorted(np.cumsum(chances), coverage)) + 1
        members = fit.candidates[order[:count]]
        correlation = columns.least_correlation(members, min_correlation)
        if correlation >= min_correlation - 1e-12:
            probability = min(float(chances[:count].sum()), 1.0)
            found.setdefault(frozenset(members), CredibleSet(members, probability, correlation))
    return list(found.values())
