"""The sampled sum of single effects, for a Gaussian or a binomial response."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hdreg.base.parallel import Workers
from hdreg.base.types import Floats, Ints
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.inference.bayes.effects import BinomialRows, Posterior, Sample, sample_effects
from hdreg.inference.bayes.vectors import VectorCache
from hdreg.inference.credible import noise
from hdreg.inference.credible.whitened import Whitened
from hdreg.inference.linear.columns import NO_COLUMNS, ColumnView
from hdreg.inference.linear.dependence import Variance
from hdreg.inference.linear.fit import WorkingModel, unpenalised_fit

MOST_EFFECTS = 500
_SLIGHT = 1.1
"""A sandwich that exceeds the model's variance by less than this factor changes nothing."""
_MOST_REFITS = 3
_LEAST_PRIOR = 1e-100


class SampledFit(NamedTuple):
    """A sample, and how it was come by.

    Attributes
    ----------
    most
        The limit on the number of effects.
    coef, sigma
        The posterior means of the slopes, in the data's units, and of a Gaussian noise level.
    gram
        The correlations of the columns as they were given, without any weights for the noise.
    is_reweighted, intraclass, temper
        Whether rows were weighted against their noise; its correlation within clusters; and what
        the log likelihood was divided by.
    """

    sample: Sample
    most: int
    coef: Floats
    sigma: float
    gram: VectorCache
    is_reweighted: bool = False
    intraclass: float = 0.0
    temper: float = 1.0


@dataclass(frozen=True, eq=False)
class Sampler:
    """The options of sampling. `prior` is relative, and 0 on columns that cannot hold an effect."""

    prior: Floats
    standardize: bool
    max_effects: int | None
    max_iter: int
    seed: int
    workers: Workers

    def posterior(
        self, gram: VectorCache, products: Floats, df: float, factors: Floats
    ) -> Posterior:
        """For a response of length 1. `factors` take coefficients to the data's units."""
        allowed = (self.prior > 0) & (factors > 0)
        prior = np.maximum(self.prior, _LEAST_PRIOR) * allowed
        stiffness = np.ones(len(prior))
        if not self.standardize and allowed.any():
            stiffness[allowed] = np.minimum(factors[allowed] / factors[allowed].min(), 1e25) ** 2
        most = min(self.max_effects or MOST_EFFECTS, int(allowed.sum()), max(int(df) // 2, 1))
        return Posterior(gram, products, 1.0, df, prior / (prior.sum() or 1), stiffness, most)

    def samples(self, posterior: Posterior) -> Iterator[Sample]:
        return sample_effects(posterior, self.seed, self.max_iter, self.workers)

    def sample(self, posterior: Posterior) -> Sample:
        return deque(self.samples(posterior), maxlen=1)[0]


def sample_gaussian(
    view: ColumnView,
    y: Floats,
    variance: Variance,
    robust: bool,
    sampler: Sampler,
    *,
    is_working: bool = False,
) -> SampledFit:
    """With normal noise, if a first sample's residuals bear that out, and else robustly.

    A GLM's working response is only tempered: its outliers are the cases, and must not be clipped.
    """
    plain, unit = Whitened(view), float(np.abs(y).max())
    y, gram = y / unit, plain.gram()
    clusters = variance.ways[0] if len(variance.ways) == 1 else None

    def model(view: ColumnView, pilot: Ints) -> tuple[Whitened, Posterior, float]:
        ratio = 0.0 if clusters is None else noise.intercept_ratio(view, y, pilot, clusters)
        columns = plain if view is plain.view and not ratio else Whitened(view, clusters, ratio)
        response = columns.response(y)
        length = float(np.linalg.norm(response))
        products = columns.scan(response[:, None] / length)[:, 0]
        own = gram if columns is plain else columns.gram()
        return columns, sampler.posterior(own, products, view.df, columns.factors), unit * length

    columns, posterior, length = model(view, NO_COLUMNS)
    is_normal, inflation, temper = True, 1.0, 1.0
    is_dependent = _is_dependent(variance)
    for sample in sampler.samples(posterior):
        is_normal = not robust or (not is_working and noise.looks_normal(view, y, sample.best))
        if is_dependent or not is_normal:
            break
    if is_reweighted := not (is_normal or is_working):
        factors, inflation = noise.robust_weights(view, y, sample.best)
        view = ColumnView(view.X, view.weights * factors, view.free)
    if is_dependent or not is_normal:
        columns, posterior, length = model(view, sample.best)
        response = columns.response(y)
        for refit in range(_MOST_REFITS):
            ratio = inflation * noise.sandwich_ratio(columns, sample.best, response, variance)
            if ratio > _SLIGHT * temper:
                temper = ratio
            elif refit:
                break
            sample = sampler.sample(replace(posterior, df=posterior.df / temper))
    coef = sample.coef * columns.factors * length
    sigma = length * np.sqrt(sample.noise / temper * (1 + columns.ratio))
    if is_reweighted:  # that of the weighted rows would leave out their tails
        fit = noise.Residuals(plain.view, y, sample.best)
        sigma = unit * np.sqrt(fit.plain @ fit.plain / fit.df)
    intraclass = columns.ratio / (1 + columns.ratio)
    return SampledFit(
        sample, posterior.most, coef, float(sigma), gram, is_reweighted, intraclass, temper
    )


def sample_binomial(
    problem: Problem,
    family: Family,
    view: ColumnView,
    variance: Variance,
    robust: bool,
    sampler: Sampler,
) -> SampledFit:
    """A logistic model. Clusters, weights and overdispersed counts temper its likelihood."""
    counts = problem.likelihood_weights
    offset = np.zeros(problem.n) if problem.offset is None else problem.offset
    null = WorkingModel.at(family, problem.y, counts, unpenalised_fit(problem, family, offset)[1])
    columns = Whitened(ColumnView(view.X, null.weights, view.free))
    root, response = columns.view.root, columns.response(null.residuals)
    products = columns.scan(response[:, None] / np.linalg.norm(response))[:, 0]
    linear = sampler.posterior(columns.gram(), products, view.df, columns.factors * view.live)
    pearson = float(response @ response)
    trials = max(float(counts.sum()), pearson)  # the linear model's noise variance is then near 1
    fixed = np.ascontiguousarray(columns.basis.T / root)

    def posterior(temper: float) -> Posterior:
        scale, information = np.sqrt(temper), float(null.weights.sum()) / temper
        unweighted = partial(_unweighted, columns, scale=scale)
        own = VectorCache(unweighted, view.p, view.n, store=view.X.store)
        rows = np.array(problem.y), counts / temper, np.array(null.eta), fixed * scale
        binomial = BinomialRows(*rows, own, information)
        return replace(linear, total=trials / pearson, df=trials / temper, binomial=binomial)

    is_plain = problem.trials is None and np.ptp(counts) <= 1e-9
    is_checked, temper = _is_dependent(variance) or (robust and not is_plain), 1.0
    for refit in range(_MOST_REFITS + 1):
        sample = sampler.sample(posterior(temper))
        slopes = sample.coef * columns.factors * np.sqrt(temper)
        if not is_checked or refit == _MOST_REFITS:
            break
        used = np.flatnonzero(slopes)
        eta = unpenalised_fit(problem, family, offset + view.X.times(used, slopes[used]))[1]
        at = WorkingModel.at(family, problem.y, counts, eta)
        working = np.sqrt(at.weights) * (eta - null.eta + at.residuals)
        relative = np.sqrt(at.weights) / root
        ratio = noise.sandwich_ratio(columns, sample.best, working, variance, relative)
        if ratio <= _SLIGHT * temper:
            break
        temper = ratio
    return SampledFit(sample, linear.most, slopes, np.nan, Whitened(view).gram(), temper=temper)


def _is_dependent(variance: Variance) -> bool:
    return bool(variance.ways) or variance.design_effect > _SLIGHT


def _unweighted(columns: Whitened, chosen: Ints, scale: float = 1.0) -> Floats:
    return columns.take(chosen) * (scale / columns.view.root)[:, None]
