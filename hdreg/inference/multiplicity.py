"""Adjusting p-values for the number of tests."""

import numpy as np

from hdreg.base.types import Floats

ADJUSTMENTS = {
    "holm": "Holm's method, which controls the family-wise error",
    "bonferroni": "Bonferroni's method, which controls the family-wise error",
    "BH": "Benjamini and Hochberg's method, which controls the false discovery rate",
    "BY": "Benjamini and Yekutieli's method, which controls the false discovery rate",
    "none": "the p-value itself, which controls nothing",
}


def adjust_pvalues(pvalues: Floats, method: str) -> Floats:
    """The adjusted p-values, by one of `ADJUSTMENTS`."""
    m, order = len(pvalues), np.argsort(pvalues, kind="stable")
    ordered, rank = pvalues[order], np.arange(1, m + 1)
    if method == "holm":
        ordered = np.maximum.accumulate(ordered * (m + 1 - rank))
    elif method == "bonferroni":
        ordered = ordered * m
    elif method != "none":
        factor = (1 / rank).sum() if method == "BY" else 1.0
        ordered = np.minimum.accumulate((ordered * factor * m / rank)[::-1])[::-1]
    adjusted = np.empty(m)
    adjusted[order] = np.minimum(ordered, 1)
    return adjusted
