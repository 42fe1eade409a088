"""Credible sets from posterior draws: correlated columns of which nearly every draw holds one."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.parallel import check_cancelled
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.bayes.effects import Sample
from hdreg.inference.bayes.vectors import VectorCache

_MOST_FAILURES = 20
_NEAR_COPY = 0.95
_PRIOR_DRAWS = 10
"""A column's correlation with a set counts for this many of its draws."""
_TIE = 0.7


class SetRule(NamedTuple):
    """What a set must have to be reported."""

    coverage: float
    min_correlation: float
    min_bayes_factor: float


class CredibleSet(NamedTuple):
    """Columns from the likeliest down, and the probability that an effect lies among them."""

    columns: Ints
    probability: float
    correlation: float


def sampled_sets(
    sample: Sample, gram: VectorCache, prior: Floats, rule: SetRule
) -> list[CredibleSet]:
    """Sets without a column in common, the largest effect first.

    Each is grown from the likeliest column that is left. Its prior odds of an effect are about its
    part of the `prior` weights.
    """
    coverage, min_correlation, min_bayes_factor = rule
    held = sp.csc_array(sample.draws != 0, dtype=np.float64)
    left, seeds = sample.inclusion.copy(), sample.inclusion.copy()
    sets: list[CredibleSet] = []
    failures = 0
    while left.sum() >= coverage - 1e-9 and seeds.any() and failures < _MOST_FAILURES + len(sets):
        check_cancelled()
        seed = int(seeds.argmax())
        closeness = np.abs(gram.get(seed, seeds))
        near = np.flatnonzero((closeness >= min_correlation - 1e-12) & (left > 0))
        found = _grow(seed, near, held[:, near], left, gram, coverage, min_correlation)
        if found is None:
            failures += 1
            seeds[closeness > _NEAR_COPY] = 0
        elif len(found.columns) > 1 and _covered(held[:, found.columns[1:]]).mean() >= coverage:
            seeds[seed] = left[seed] = 0  # the others make a set without it
        else:
            sets.append(found)
            seeds[found.columns] = left[found.columns] = 0
    sizes, odds = np.abs(sample.coef), min_bayes_factor * prior / (prior.sum() or 1)
    sets = [s for s in sets if s.probability >= odds[s.columns].sum() * (1 - s.probability)]
    return sorted(sets, key=lambda one: -sizes[one.columns].sum())


def _covered(held: sp.csc_array) -> Bools:
    return np.bincount(held.indices, minlength=held.shape[0]) > 0


def _grow(
    seed: int,
    near: Ints,
    held: sp.csc_array,
    inclusion: Floats,
    gram: VectorCache,
    coverage: float,
    min_correlation: float,
) -> CredibleSet | None:
    """Take in the column that most raises the set's probability, until that reaches `coverage`.

    A column's gain is its inclusion probability times the fraction of its draws without a member.
    Counts alone would fit the set to these very draws, so the fraction leans to what the column's
    correlation with the members suggests. The set then goes on while gains nearly tie with the one
    that completed it: a cut among equals would be arbitrary.
    """
    if _covered(held).mean() < coverage:
        return None
    counts, by_column, own = np.diff(held.indptr), held.T, inclusion[near]
    missed, members, least = np.ones(held.shape[0]), [], 1.0
    lowest, highest = np.ones(len(near)), np.zeros(len(near))
    at, gain, cut = int(np.searchsorted(near, seed)), inclusion[seed], 0.0
    while gain > cut:
        members.append(int(near[at]))
        missed[held.indices[held.indptr[at] : held.indptr[at + 1]]] = 0
        least, miss = min(least, float(lowest[at])), missed.mean()
        if not cut and 1 - miss >= coverage:
            cut = _TIE * gain
        closeness = np.abs(gram.get(members[-1], inclusion)[near])
        lowest, highest = np.minimum(lowest, closeness), np.maximum(highest, closeness)
        lowest[at] = -1
        expected = miss + (1 - miss) * highest**2
        gains = own * (by_column @ missed + _PRIOR_DRAWS * expected) / (counts + _PRIOR_DRAWS)
        gains[lowest < min_correlation - 1e-12] = 0
        gain = gains[at := int(gains.argmax())]
    members.sort(key=lambda j: -inclusion[j])
    return CredibleSet(np.array(members), float(1 - missed.mean()), least) if cut else None
