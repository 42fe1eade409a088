"""When a column that a fit never saw is rightly at zero."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.progress import count_pass
from hdreg.base.types import Bools, Floats, Ints
from hdreg.data.opened.store import OpenedStore

_RANK_TOLERANCE = 1e-11
VIOLATOR = 2.0
"""Columns that break their condition have priorities above this, and the rest up to about 1."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """A zero is optimal while its gradient on the fitting scale is within lambda times `factor`.

    Attributes
    ----------
    grid_from
        The method's own grid, from its top.
    may_rise, may_fall
        Whether limits let each coefficient leave zero that way. None means that all may.
    joint
        A column's classes are measured together, by their Euclidean norm.
    groups, orthonormal
        Codes of the columns that are measured together, and whether after whitening.
    root_loss, sd_factor
        The loss is the root of the mean squared error; columns are divided by this times their SD.
    y_scale
        What the fitting scale divides the response by.
    convex
        A point does not depend on the way to it.
    """

    factor: Floats
    grid_from: Callable[[float], Floats]
    may_rise: Bools | None = None
    may_fall: Bools | None = None
    joint: bool = False
    groups: Ints | None = None
    orthonormal: bool = False
    root_loss: bool = False
    sd_factor: float = 1.0
    y_scale: float = 1.0
    convex: bool = True


class Verdict(NamedTuple):
    """For each fit, the largest ratio at each point of a gradient to its bound outside the strong
    set, wherever that is over 1; and each column's priority for the next set."""

    worst: list[Floats]
    priority: np.ndarray

    def include(self, columns: Ints, part: "Verdict") -> None:
        """Take in the verdict on some columns."""
        self.priority[columns] = np.maximum(self.priority[columns], part.priority)
        for worst, own in zip(self.worst, part.worst, strict=True):
            np.maximum(worst, own, out=worst)


def judge(ratios: list[Floats], outside: Bools, allowed: float) -> Verdict:
    """From each fit's ratios, points by columns. The earlier a violation, the higher it ranks."""
    priority, worst = np.zeros(len(outside)), []
    for ratio in ratios:
        largest = ratio.max(axis=0)
        over = np.flatnonzero(outside & ~(largest <= 1))
        worst.append(ratio[:, over].max(axis=1, initial=0))
        breaking = over[largest[over] > allowed]
        first = (ratio[:, breaking] > allowed).argmax(axis=0)
        largest[breaking] = VIOLATOR + 1 - (first + 1 / largest[breaking]) / len(ratio)
        np.maximum(priority, largest, out=priority)
    return Verdict(worst, priority.astype(np.float32))


@dataclass(frozen=True, eq=False)
class Check:
    """Judges some columns from their sums with several fits' vectors. It travels to the data.

    `weights` turn each fit's sums into ratios, and `counts` are the fits' numbers of points.
    """

    weights: Floats
    counts: list[int]
    outside: Bools
    allowed: float
    joint: bool
    may_rise: Bools | None
    may_fall: Bools | None

    def ratios(self, k: int, sums: Floats) -> Floats:
        """Points by columns, from the sums of fit k."""
        sums = sums.reshape(self.counts[k], -1, sums.shape[1])
        if self.may_rise is not None:
            sums = np.where(np.where(sums < 0, self.may_rise, self.may_fall), sums, 0)  # type: ignore[arg-type]
        if sums.shape[1] == 1:
            sizes = np.abs(sums[:, 0])
        else:
            sizes = np.linalg.norm(sums, axis=1) if self.joint else np.abs(sums).max(axis=1)
        return np.multiply(sizes, self.weights[k], out=sizes)

    def sizes(self, sums: Floats) -> list[Floats]:
        """The ratios of every fit."""
        ends = np.cumsum(self.counts) * (len(sums) // sum(self.counts))
        return [self.ratios(k, own) for k, own in enumerate(np.split(sums, ends[:-1]))]

    def __call__(self, sums: Floats) -> Verdict:
        return judge(self.sizes(sums), self.outside, self.allowed)


def group_ratios(sums: Floats, whitening: sp.csr_array, groups: Ints, factor: Floats) -> Floats:
    """For each point and column, its group's whitened norm over the column's factor."""
    norms = [np.sqrt(np.bincount(groups, (whitening @ line) ** 2))[groups] for line in sums]
    return np.array(norms) * np.divide(1, factor, out=np.zeros(len(factor)), where=factor > 0)


def whitenings(
    store: OpenedStore,
    conditions: Conditions,
    norm_weights: Floats,
    center: Floats,
    weights: Floats,
) -> list[sp.csr_array]:
    """For each fit, the map from sums with the columns to the gradients that groups measure.

    `weights` standardise the columns, with 0 for those that stand alone. It takes one pass.
    """
    assert conditions.groups is not None
    if not conditions.orthonormal:
        return [sp.diags_array(own, format="csr") for own in weights]
    (n, p), groups = store.shape, conditions.groups
    members, widths = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = np.cumsum(widths) - widths
    needed = 24.0 * len(norm_weights) * (widths @ widths) + 24.0 * n * widths.max()
    store.require_room(needed, "Making the groups orthonormal", "Use smaller groups")
    cells: list[list[Floats]] = [[] for _ in norm_weights]
    places = []
    for width in np.unique(widths[widths > 0]):
        chosen = starts[widths == width]
        step = max(store.block_bytes() // (8 * n * width), 1)
        for first in range(0, len(chosen), step):
            columns = members[chosen[first : first + step, None] + np.arange(width)]
            X = store.take(columns.ravel()).T.reshape(*columns.shape, n)
            places.append([np.repeat(columns, width), np.tile(columns, width).ravel()])
            for k, entries in enumerate(cells):
                own = weights[k, columns]
                Z = (X - center[k, columns, None]) * own[..., None] * np.sqrt(norm_weights[k])
                values, vectors = np.linalg.eigh(Z @ Z.transpose(0, 2, 1))
                kept = values > _RANK_TOLERANCE * np.maximum(values[:, -1:], 1e-200)
                roots = kept / np.sqrt(np.where(kept, values, 1))
                entries.append(
                    (vectors.transpose(0, 2, 1) * roots[..., None] * own[:, None]).ravel()
                )
    count_pass()
    at = tuple(np.concatenate(places, axis=1))
    return [sp.csr_array((np.concatenate(entries), at), shape=(p, p)) for entries in cells]
