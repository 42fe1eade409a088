"""Adjusting p-values and intervals for the number of tests."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from hdreg.base.parallel import check_cancelled
from hdreg.base.progress import ProgressBar
from hdreg.base.types import Floats, Progress

ADJUSTMENTS = {
    "holm": "Holm's method, which controls the family-wise error",
    "bonferroni": "Bonferroni's method, which controls the family-wise error",
    "BH": "Benjamini and Hochberg's method, which controls the false discovery rate",
    "BY": "Benjamini and Yekutieli's method, which controls the false discovery rate",
    "none": "the p-value itself, which controls nothing",
}
WITH_MAX_T = ADJUSTMENTS | {
    "maxT": "the bootstrap of the largest statistic, which controls the family-wise error"
}
_IN_STATSMODELS = {"holm": "holm", "bonferroni": "bonferroni", "BH": "fdr_bh", "BY": "fdr_by"}
_DRAWS, _DRAWS_AT_ONCE = 5000, 100


def adjust_pvalues(pvalues: Floats, method: str) -> Floats:
    """The adjusted p-values, by one of `ADJUSTMENTS`."""
    if method == "none" or not len(pvalues):
        return pvalues.copy()
    if method == "holm":  # statsmodels' own runs a garbage collection, which takes 0.1 s
        order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
        adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
        return np.minimum(adjusted, 1)
    from statsmodels.stats.multitest import multipletests

    return np.asarray(multipletests(pvalues, method=_IN_STATSMODELS[method])[1])


def max_t_pvalues(pvalues: Floats, root: Floats, seed: int, progress: Progress = False) -> Floats:
    """Step-down p-values of the multiplier bootstrap (Zhang and Cheng 2017).

    `root` is a Covariance's. Holm's bound holds for any correlation, so it caps them, and gives
    the digits that the draws cannot.
    """
    order = np.argsort(pvalues, kind="stable")[::-1]
    observed, exceeded = -special.ndtri(pvalues[order] / 2), np.ones(len(order))
    for draws in _multiplier_draws(root[:, order], seed, progress):
        exceeded += (np.maximum.accumulate(draws, axis=1) >= observed).sum(axis=0)
    adjusted = np.empty(len(order))
    adjusted[order[::-1]] = np.maximum.accumulate(exceeded[::-1] / (_DRAWS + 1))
    return np.clip(adjusted, pvalues, adjust_pvalues(pvalues, "holm"))


def simultaneous_level(root: Floats, siglevel: float, seed: int, progress: Progress) -> float:
    """The level of each interval at which all of them hold with chance `1 - siglevel`."""
    bonferroni = siglevel / max(root.shape[1], 1)
    if root.shape[1] < 2 or siglevel * _DRAWS < 10:
        return bonferroni
    largest = np.hstack([draws.max(axis=1) for draws in _multiplier_draws(root, seed, progress)])
    level = 2 * special.ndtr(-np.quantile(largest, 1 - siglevel, method="higher"))
    return float(np.clip(level, bonferroni, siglevel))


def _multiplier_draws(root: Floats, seed: int, progress: Progress) -> Iterator[Floats]:
    """Sizes of standard normal statistics with the estimates' correlation, a row a draw."""
    rng = np.random.default_rng(seed)
    unit = (root / np.maximum(np.linalg.norm(root, axis=0), 1e-300)).astype(np.float32)
    with ProgressBar(_DRAWS // _DRAWS_AT_ONCE, "Bootstrap", progress) as bar:
        for _ in range(_DRAWS // _DRAWS_AT_ONCE):
            check_cancelled()
            yield np.abs(rng.standard_normal((_DRAWS_AT_ONCE, len(unit)), np.float32) @ unit)
            bar.advance()
