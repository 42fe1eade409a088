"""How well risks put rows in order: Harrell's C and the area under the ROC curve."""

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.selection.pair_counts import concordant_weight


def concordance(
    time: Floats,
    status: Floats,
    risk: Floats,
    weights: Floats,
    strata: Ints | None = None,
    start: Floats | None = None,
) -> Floats:
    """Harrell's C within strata for each row of `risk`, or NaN if no pair can be compared.

    A row censored at the time of an event outlives it. Events at one time are not compared.
    With `start`, an event is compared with the rows that are at risk then.
    """
    strata = np.zeros(len(time), dtype=np.int64) if strata is None else strata
    if start is not None:  # a copy of negative weight takes a row out until it enters
        time, status, weights = (
            np.r_[time, start],
            np.r_[status, 0 * status],
            np.r_[weights, -weights],
        )
        risk, strata = np.tile(risk, 2), np.tile(strata, 2)
    order = np.lexsort([status, -time, strata])
    keys = np.stack([status, time, strata])[:, order]
    blocks = np.concatenate([[0], np.cumsum((keys[:, 1:] != keys[:, :-1]).any(axis=0))])
    # Equal risks score a half on every pair, so a last row of them counts the pairs.
    ranks = _ranks(np.vstack([risk[:, order], np.zeros(len(time))]))
    totals = concordant_weight(
        ranks,
        weights[order],
        status[order].astype(np.uint8),
        blocks.astype(np.int64),
        strata[order].astype(np.int64),
    )
    rounding = 0 if start is None else 1e-14 * np.abs(weights).sum() * (weights @ status)
    return totals[:-1] / (2 * totals[-1]) if totals[-1] > rounding else np.full(len(risk), np.nan)


def area_under_roc(y: Floats, risk: Floats, weights: Floats) -> Floats:
    """The AUC for each row of `risk`. A fraction `y` is that much a case, the rest a control."""
    cases, controls = np.flatnonzero(y > 0), np.flatnonzero(y < 1)
    status = np.repeat([1.0, 0.0], [len(cases), len(controls)])
    parts = np.concatenate([(weights * y)[cases], (weights * (1 - y))[controls]])
    return concordance(np.zeros(len(status)), status, risk[:, np.r_[cases, controls]], parts)


def _ranks(values: Floats) -> Ints:
    """Ranks from 0 along each row, equal for equal values."""
    order = np.argsort(values, axis=1)
    rising = np.take_along_axis(values, order, axis=1)
    steps = np.zeros(values.shape, dtype=np.int64)
    np.cumsum(rising[:, 1:] != rising[:, :-1], axis=1, out=steps[:, 1:])
    ranks = np.empty_like(steps)
    np.put_along_axis(ranks, order, steps, axis=1)
    return ranks
