"""Undoing what a fit takes out of its residuals, a row or a cluster at a time."""

from typing import NamedTuple

import numpy as np

from hdreg.base.types import Floats, Ints

_FITTED_EXACTLY = 1e-8
"""A leverage within this of 1 leaves no residual."""
_SLIGHT = 0.05
"""Under this trace, a power series in a cluster's hat matrix is quicker than its eigenvectors."""


class Unshrunk(NamedTuple):
    """With H a group's block of the hat matrix, and e its residuals.

    Attributes
    ----------
    once, twice
        (I - H)^(-1/2) e and (I - H)^(-1) e, by pseudo-inverse.
    leverage
        d'Hd / d'd for each group and direction d.
    unseen
        Each direction's squared length where H has the eigenvalue 1.
    """

    once: Floats
    twice: Floats
    leverage: Floats
    unseen: Floats | float


def unshrink(vectors: Floats, residuals: Floats, directions: Floats) -> Unshrunk:
    """For groups of one size. All are whitened, with the axes group, row and column."""
    traces = np.einsum("gik,gik->g", vectors, vectors)[:, None]
    if vectors.shape[1] == 1:
        exact = traces > 1 - _FITTED_EXACTLY
        room = np.where(exact, np.inf, 1 - traces)
        unseen = np.square(directions[exact[:, 0], 0]).sum(axis=0)
        return Unshrunk(residuals / np.sqrt(room), residuals / room, traces, unseen)
    lengths = np.maximum(np.einsum("giq,giq->gq", directions, directions), 1e-300)
    if (largest := traces.max()) < _SLIGHT:
        taken = vectors.swapaxes(1, 2) @ directions
        leverage = np.einsum("gkq,gkq->gq", taken, taken) / lengths
        return Unshrunk(*_by_series(vectors, residuals, largest), leverage, 0.0)
    axes, values = _eigenvectors(vectors)
    exact = values > 1 - _FITTED_EXACTLY
    room = np.where(exact, np.inf, 1 - values)
    along, squares = (residuals[:, None] @ axes)[:, 0], (axes.swapaxes(1, 2) @ directions) ** 2
    once, twice = (
        residuals + (axes @ (along * (room**-power - 1))[..., None])[..., 0] for power in (0.5, 1)
    )
    leverage = (values[:, None] @ squares)[:, 0] / lengths
    return Unshrunk(once, twice, leverage, squares[exact].sum(axis=0))


def unshrink_columns(vectors: Floats, residuals: Floats, clusters: Ints) -> Floats:
    """(I - H)^(-1/4) times each cluster's rows of many residuals, whose fits share `vectors`.

    The product of two of them then has CR2's correction.
    """
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts, once = np.cumsum(sizes) - sizes, residuals.copy()
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        axes, values = _eigenvectors(vectors[rows])
        room = np.where(values > 1 - _FITTED_EXACTLY, np.inf, 1 - values)
        once[rows] += axes @ (
            (room**-0.25 - 1)[..., None] * (axes.swapaxes(1, 2) @ residuals[rows])
        )
    return once


def _eigenvectors(vectors: Floats) -> tuple[Floats, Floats]:
    """Of each `vectors @ vectors.T`, through the smaller cross product. Null ones may be 0."""
    transposed = vectors.swapaxes(1, 2)
    if vectors.shape[1] <= vectors.shape[2]:
        values, axes = np.linalg.eigh(vectors @ transposed)
        return axes, values
    values, axes = np.linalg.eigh(transposed @ vectors)
    return vectors @ axes / np.sqrt(np.where(values > 1e-14, values, np.inf))[:, None], values


def _by_series(vectors: Floats, residuals: Floats, bound: float) -> tuple[Floats, Floats]:
    once, twice, term = residuals.copy(), residuals.copy(), residuals
    factor, power = 1.0, 1
    while bound**power > 1e-12:
        term = (vectors @ (term[:, None] @ vectors).swapaxes(1, 2))[..., 0]
        factor *= 1 - 0.5 / power
        once += factor * term
        twice += term
        power += 1
    return once, twice
