"""From residuals to estimates, and to each row's influence on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.inference.treatment.fixed_effects import level_sums
from hdreg.inference.treatment.identification import refuse_irrelevant
from hdreg.inference.treatment.regressors import Span, whitening
from hdreg.inference.treatment.study import Partialled, Study
from hdreg.inference.variances import Covariance, Variance, sums_by


@dataclass(frozen=True, eq=False)
class Estimates:
    """The coefficients of the treatments.

    Attributes
    ----------
    influence
        Shape (n, k), with any small-sample factor: its sums by row or by cluster give the variance.
    classical
        The covariance under one noise level, or the model's own. An average effect has none.
    df
        The degrees of freedom of each coefficient's robust or clustered test.
    carriers
        The effective number of rows or clusters that each rests on.
    df_resid
        The rows less all that was fitted to them.
    is_plain
        Nothing was selected, so a two-way variance is the usual one wherever that is positive.
    """

    coef: Floats
    influence: Floats
    classical: Floats | None
    df: Floats
    carriers: Floats
    df_resid: int
    residuals: Floats
    is_plain: bool = False

    def covariance(self, variance: Variance) -> Covariance:
        if variance.kind == "classical" and self.classical is not None:
            return Covariance.of_matrix(self.classical)
        found = variance.covariance(self.influence)
        if self.is_plain and found.less is not None:
            net = np.square(found.root).sum(axis=0) - np.square(found.less).sum(axis=0)
            found = replace(found, variances=np.where(net > 0, net, found.variances))
        return found


def solve(study: Study, partialled: Partialled) -> Estimates:
    """Least squares of the response's residuals on the treatments', in two stages if need be."""
    treatments, weights = partialled.treatments, partialled.weights
    predicted = treatments
    if len(study.instruments):
        basis = orthonormal(partialled.instruments, weights)
        predicted = basis @ (basis.T @ (weights[:, None] * treatments))
        refuse_irrelevant(study, predicted, treatments)
    last = LastStage(study, partialled, predicted)
    coef = last.levers.T @ partialled.response
    residuals = partialled.response - treatments @ coef
    noise = weights @ residuals**2 / last.df_resid if study.family.least_squares else 1.0
    influence = last.corrected * residuals[:, None]
    df = last.df
    if partialled.span is None:
        df = np.minimum(df, observed_count(influence, coarsest(study.clusters)))
    return Estimates(
        coef,
        influence,
        noise * last.bread,
        df,
        last.carriers,
        last.df_resid,
        residuals,
        last.is_plain,
    )


def orthonormal(columns: Floats, weights: Floats) -> Floats:
    """A basis of some columns, orthonormal under the weights."""
    return columns @ whitening(columns.T @ (weights[:, None] * columns))


class LastStage:
    """A regression on a few partialled columns, whose coefficients are `levers.T @ response`.

    `corrected` are the levers with a small-sample factor. With nothing to select that is the usual
    one (HC1 or CR1). Selected controls fit the noise more closely, so then each row's or cluster's
    score is scaled by its own leverage (HC2), and `df` counts the rows or clusters that carry the
    estimate (Bell and McCaffrey 2002).
    """

    def __init__(self, study: Study, partialled: Partialled, columns: Floats) -> None:
        n, weights, span = study.n, partialled.weights, partialled.span
        white = whitening(columns.T @ (weights[:, None] * columns))
        self.bread = white @ white.T
        self.levers = weights[:, None] * columns @ self.bread
        fitted = 0 if span is None else span.rank + white.shape[1]
        self.df_resid = n - study.absorbed - (fitted or white.shape[1])
        if self.df_resid < 1:
            raise InputError(
                f"The model has {n - self.df_resid:,} coefficients for {n:,} rows, which leaves "
                "nothing to measure the noise by. Use fewer unpenalized terms or fixed effects."
            )
        absorbed, groups = study.absorbed, coarsest(study.clusters)
        if groups is not None and study.effects is not None:
            absorbed = study.effects.rank_beyond(study.clusters)
        self.carriers = effective_count(self.levers, weights, groups)
        most = float(self.df_resid if groups is None else groups.max())
        self.is_plain = span is not None and not len(study.candidates)
        if self.is_plain:
            factor = (n - (groups is not None)) / (n - absorbed - fitted)
            self.corrected, self.df = self.levers * math.sqrt(factor), np.full(len(white), most)
            return
        self.corrected = self.levers * math.sqrt(n / (n - absorbed))
        self.df = np.clip(self.carriers - 1, 1, most)
        if span is not None:
            leverages = _leverages(study, span, columns @ white, self.levers, weights, groups)
            self.corrected /= np.sqrt(np.maximum(1 - leverages, 1e-8))


def coarsest(clusters: tuple[Ints, ...]) -> Ints | None:
    """The way of clustering that has the fewest clusters."""
    return min(clusters, key=np.max, default=None)


def effective_count(levers: Floats, weights: Floats, groups: Ints | None) -> Floats:
    """Satterthwaite's degrees of freedom: how many equal rows or clusters would be as steady."""
    parts = _sums(levers**2 / weights[:, None], groups)
    parts /= np.maximum(parts.sum(axis=0), 1e-300)
    return 1 / np.maximum(np.square(parts).sum(axis=0), 1e-300)


def observed_count(influence: Floats, groups: Ints | None) -> Floats:
    """The same from the spread of the squared scores themselves, where no leverage is known."""
    parts = _sums(influence, groups) ** 2
    parts /= np.maximum(parts.sum(axis=0), 1e-300)
    return 2 / np.maximum(np.square(parts).sum(axis=0) - 1 / len(parts), 1e-300)


def _sums(values: Floats, groups: Ints | None) -> Floats:
    return values if groups is None else sums_by(groups, values)


def _leverages(
    study: Study, span: Span, basis: Floats, levers: Floats, weights: Floats, groups: Ints | None
) -> Floats:
    """The share of the noise in each row's or cluster's score that the fit takes up."""
    if groups is None:
        chunks = study.X.chunks(span.columns)
        squares = np.concatenate([np.square(block @ span.white).sum(axis=1) for _, block in chunks])
        return (weights * (squares + np.square(basis).sum(axis=1)))[:, None]
    shares = np.empty((groups.max() + 1, levers.shape[1]))
    for at, lever in enumerate(levers.T):
        summing = level_sums(groups, np.ascontiguousarray(lever))
        along = study.X.summed(summing, span.columns) @ span.white
        taken = np.square(along).sum(axis=1) + np.square(summing @ basis).sum(axis=1)
        shares[:, at] = taken / np.maximum(np.bincount(groups, lever**2 / weights), 1e-300)
    return shares[groups]


def median_of(repeats: list[Estimates], variances: Floats) -> tuple[Estimates, int]:
    """The median estimates, and the repeat nearest to them, which lends its influence values.

    Those are scaled so that each variance is the median of a repeat's own plus its squared
    distance from the median. `variances` has a row for each repeat.
    """
    each = np.array([repeat.coef for repeat in repeats])
    coef = np.median(each, axis=0)
    variances = np.maximum(variances, 1e-300)
    wanted = np.median(variances + (each - coef) ** 2, axis=0)
    at = int(np.argmin(((each - coef) ** 2 / wanted).sum(axis=1)))
    nearest, scale = repeats[at], np.sqrt(wanted / variances[at])
    classical = None if nearest.classical is None else nearest.classical * np.outer(scale, scale)
    return replace(nearest, coef=coef, influence=nearest.influence * scale, classical=classical), at
