"""Z-scores and their correlations in place of rows (Zou, Carbonetto, Wang and Stephens 2022)."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.inference.bayes.vectors import VectorCache
from hdreg.inference.credible.sampled import SampledFit, Sampler

_MOST_NEGATIVE = 0.1
"""Rounding and missing genotypes can take an eigenvalue this far below 0, or a hundredth of the
largest if that is more."""
_ROUNDING = 1e-6
_NARROWEST_RIDGE, _WIDEST_RIDGE = 1e-3, 0.02
_FAR = 5.0
"""A z-score that is this many SDs from what the others predict disagrees with them."""
_MEDIAN_SQUARE = 0.455
_MOST_ROUNDS = 4
_MOST_DISCORDANT = 0.2
_SLIGHT = 1.1


class Agreement(NamedTuple):
    """How z-scores fit their correlations R.

    Attributes
    ----------
    expected, distances
        For each variant: the z-score that the others predict, and its distance from that in SDs.
    flipped, excluded
        The variants that agree once their sign is reversed, and those that do not even then.
    mismatch
        The likeliest s, if the z-scores' covariance is (1 - s) R + s I. It is 0 in sample.
    rank, deficit
        That of R, and how far its least eigenvalue is below 0.
    """

    expected: Floats
    distances: Floats
    flipped: Ints
    excluded: Ints
    mismatch: float
    rank: int
    deficit: float


def correlations_with_response(z: Floats, n: int) -> Floats:
    """From the t statistics of simple regressions."""
    return np.asarray(z / np.hypot(z, np.sqrt(n - 2)))


def check_agreement(z: Floats, R: Floats, n: int) -> Agreement:
    """Predict each z-score from the others by kriging, and mend the worst until none stands out."""
    values, vectors = linalg.eigh(R, driver="evd", check_finite=False)
    if values[0] < -max(_MOST_NEGATIVE, values[-1] / 100):
        raise InputError(
            f"R is not a correlation matrix: it has the eigenvalue {values[0]:.3g}, and none can "
            "be negative. Compute all of it from the same rows, as r and not as r squared."
        )
    deficit = float(max(-values[0], 0))
    least = deficit + _ROUNDING
    rank, values = int((values > least).sum()), np.maximum(values, 0)
    scores = np.sqrt(n - 1) * correlations_with_response(z, n)
    signs, expected, distances = np.ones(len(z)), np.zeros(len(z)), np.zeros(len(z))
    for _ in range(_MOST_ROUNDS):  # a mended variant lowers the mismatch, which may show others
        mismatch = _mismatch(values, (scores @ vectors) ** 2, least)
        ridge = max(min(mismatch, _WIDEST_RIDGE), least, _NARROWEST_RIDGE)
        inverse, before = 1 / ((1 - ridge) * values + ridge), signs.copy()
        precisions = np.einsum("ij,ij,j->i", vectors, vectors, inverse)
        pulls = vectors @ (inverse * (scores @ vectors))
        while True:
            is_kept = signs == 1
            spread = max(np.median(pulls**2 / precisions) / _MEDIAN_SQUARE, 1)
            expected[is_kept] = (scores - pulls / precisions)[is_kept]
            distances[is_kept] = (pulls / np.sqrt(spread * precisions))[is_kept]
            worst = _worst(scores, expected, distances * is_kept, precisions)
            if worst is None or np.mean(~is_kept) > _MOST_DISCORDANT:
                break
            j, signs[j] = worst
            change = -2 * scores[j] if signs[j] else expected[j] - scores[j]
            scores[j] += change
            pulls += change * (vectors @ (inverse * vectors[j]))
        if np.array_equal(signs, before):
            break
    expected *= np.sqrt((n - 2) / np.maximum(n - 1 - expected**2, 1e-8))
    changed = np.flatnonzero(signs < 0), np.flatnonzero(signs == 0)
    return Agreement(expected, distances, *changed, mismatch, rank, deficit)


def _worst(
    scores: Floats, expected: Floats, distances: Floats, precisions: Floats
) -> tuple[int, int] | None:
    """The variant to mend first, with -1 to reverse it or 0 to leave it out.

    An effect of its own also parts a z-score from what the others predict, by the fraction of the
    variant that they leave. So only variants that they predict well are judged.
    """
    gap, is_far = scores - expected, np.abs(distances) > _FAR
    is_reversed = is_far & (precisions > 2) & (np.abs(scores + expected) < np.abs(gap) / 2)
    is_stray = is_far & (precisions > 10) & (np.abs(gap) > 1 + 3 * np.abs(scores) / precisions)
    if not (suspects := is_reversed | is_stray).any():
        return None
    left = np.where(is_reversed, (scores + expected) / np.where(is_far, gap, 1), 0.5)
    j = int(np.argmax(suspects * distances**2 * (1 - left**2)))
    return j, -int(is_reversed[j])


def _mismatch(values: Floats, squares: Floats, least: float) -> float:
    """0 unless it fits clearly better than rounding alone."""
    tried = np.geomspace(min(max(least, 1e-4), 0.5), 1, 60)[:, None]
    variances = (1 - tried) * values + tried
    deviances = (np.log(variances) + squares / variances).sum(axis=1)
    return float(tried[deviances.argmin(), 0]) if deviances[0] - deviances.min() > 10 else 0.0


def _shrunk_columns(R: Floats, shrinkage: float, columns: Ints) -> Floats:
    taken = R[columns] * (1 - shrinkage)
    taken[np.arange(len(columns)), columns] = 1
    return taken.T


def sample_summaries(
    z: Floats, R: Floats, n: int, n_reference: int | None, agreement: Agreement, sampler: Sampler
) -> tuple[SampledFit, int | None]:
    """The fit of standardised data, and the rows that R was taken to rest on if it is a panel's.

    Correlations from a reference panel of m rows are off by about 1 / sqrt(m), and an effect passes
    that error on to its neighbours. With Z^2 the effects' joint chi-square, the variance of every
    other z-score given them is 1 + Z^2 / m, which tempers the likelihood.
    """
    p, products, live = len(z), correlations_with_response(z, n), np.ones(len(z))
    products[agreement.flipped] *= -1
    products[agreement.excluded] = live[agreement.excluded] = 0
    if n_reference is None and agreement.mismatch:
        n_reference = agreement.rank
    shrinkage = max(agreement.mismatch, agreement.deficit / (1 + agreement.deficit))
    gram = VectorCache(partial(_shrunk_columns, R, shrinkage), p, p)
    posterior, temper = sampler.posterior(gram, products, n - 1, live), 1.0
    if n_reference is not None:
        # Errors in R could let a few columns seem to fit the response exactly, so the noise level
        # is held at the response's own, as if many more rows had measured it.
        total = max(1e7 / n, 1)
        posterior = replace(posterior, total=total, df=posterior.df * total)
        temper = 1 + (n - 1) * float(np.max(products**2)) / n_reference
    sample = sampler.sample(replace(posterior, df=posterior.df / temper))
    if n_reference is not None:
        ratio = 1 + (n - 1) * float(sample.coef @ products) / n_reference
        if ratio > _SLIGHT * temper:
            sample, temper = sampler.sample(replace(posterior, df=posterior.df / ratio)), ratio
    sigma = float(np.sqrt(max(1 - float(sample.coef @ products), 0)))
    given = VectorCache(partial(_shrunk_columns, R, 0.0), p, p)
    return SampledFit(sample, posterior.most, sample.coef, sigma, given, temper=temper), n_reference
