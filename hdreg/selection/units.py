"""Rows that folds, splits and subsamples must keep together."""

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Ints
from hdreg.data.problem import Problem

_SMALL_STRATUM = 6
_FEWEST_UNITS = 10


def whole_units(problem: Problem) -> Ints | None:
    """Codes from 0 of each cluster and each small Cox stratum, merged where they share rows.

    Crossed ways of clustering would merge into one unit, so then only the coarsest is kept whole.
    """
    ways = [] if problem.clusters is None else [_codes(way) for way in problem.clusters.T]
    if problem.strata is not None:
        small = np.bincount(problem.strata)[problem.strata] <= min(
            _SMALL_STRATUM, max(problem.n / 20, 2)
        )
        if small.mean() >= 0.25:  # else halving them loses little
            ways.append(_codes(np.where(small, problem.strata, -1 - np.arange(problem.n))))
    if len(ways) < 2:
        return ways[0] if ways else None
    coarsest, merged = min(ways, key=np.max), _merged(ways)
    return merged if merged.max() + 1 >= min(_FEWEST_UNITS, coarsest.max() + 1) else coarsest


def unit_kinds(units: Ints, kinds: Ints) -> Ints:
    """The highest kind of outcome among each unit's rows, such as "has an event"."""
    highest = np.zeros(units.max() + 1, dtype=np.int64)
    np.maximum.at(highest, units, kinds)
    return highest


def _codes(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _merged(ways: list[Ints]) -> Ints:
    from scipy.sparse.csgraph import connected_components

    n = len(ways[0])
    firsts = np.concatenate([np.unique(way, return_index=True)[1][way] for way in ways])
    links = sp.coo_matrix(
        (np.ones(len(firsts)), (np.tile(np.arange(n), len(ways)), firsts)), (n, n)
    )
    return connected_components(links, directed=False)[1].astype(np.int64)
