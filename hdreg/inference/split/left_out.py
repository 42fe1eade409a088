"""The columns that a split left out: what each would get on joining, and what it would take.

A sharp selector keeps one of many near-copies, and a test would credit that one. So a column's
test must also stand with each of its near-copies added in turn (an intersection-union test).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Array, Bools, Floats, Ints
from hdreg.data.store import Store, as_dense
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.leverage import unshrink
from hdreg.inference.linear.moves import Expansion, expansions, shifted_blocks
from hdreg.inference.linear.variances import Sandwich
from hdreg.inference.split.second_stage import Linearised

NEAR = 0.9
"""The correlation, given the unpenalised columns, from which on a column is a near-copy."""
_DENSE_CELLS = 2**17

_Errors = Callable[[Array, Expansion, Floats], tuple[Floats, Floats | float]]
"""From a block, its expansion and its information, to each step's variance and df."""
_Tried = Iterator[tuple[slice, Expansion, Floats, Floats, Floats | float]]
"""For each block: its place, expansion and information, and each step's variance and df."""


class NearCopies:
    """For each penalised column of a model, the near-copy that leaves it the weakest.

    Attributes
    ----------
    column
        That near-copy, or -1 if there is none.
    estimate, se
        Those of the model's column once it has joined.
    """

    def __init__(self, to_slopes: Floats, estimate: Floats, se: Floats, outside: Bools) -> None:
        """`to_slopes` takes the model's coordinates to these columns' coefficients."""
        self._own, self._outside = (estimate, se), outside
        self._lengths = np.linalg.norm(to_slopes, axis=1)
        # What the penalised columns add to the unpenalised ones, and each one's direction there.
        axes, root = np.linalg.qr(to_slopes.T / self._lengths, mode="complete")
        self._beyond, self._free = np.hsplit(axes, [len(estimate)])
        self._root = root[: len(estimate)]
        directions = np.linalg.inv(self._root)
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.column = np.full(len(estimate), -1)
        self.estimate, self.se = estimate.copy(), se.copy()
        self._least = np.full(len(estimate), np.inf)

    def meet(self, place: slice, added: Expansion, step: Floats, se: Floats) -> None:
        """Try a block of columns, with the estimates and errors that they would get."""
        along = self._beyond.T @ added.along
        along_free = self._free.T @ added.along
        squares = added.own - np.einsum("kj,kj->j", along_free, along_free)
        is_open = self._outside[place] & ~is_collinear(squares, added.whole)
        near = (np.square(self._directions @ along) >= NEAR**2 * squares) & is_open
        if not len(others := np.flatnonzero(near.any(axis=0))):
            return
        # One that joins takes its coefficient times its regression on the model's columns.
        slopes, near = self._root.T @ along[:, others], near[:, others]
        near &= ~is_collinear(slopes**2, squares[others])
        slopes = np.where(near, slopes * self._lengths[:, None], 1.0)
        own, own_se = (values[:, None] for values in self._own)
        left, error = own - slopes * step[others], np.hypot(own_se, slopes * se[others])
        strength = np.where(near, np.sign(own) * left / error, np.inf)
        weaker = np.flatnonzero(strength.min(axis=1) < self._least)
        at = strength[weaker].argmin(axis=1)
        self._least[weaker], self.column[weaker] = strength[weaker, at], place.start + others[at]
        self.estimate[weaker], self.se[weaker] = left[weaker, at], error[weaker, at]


class Additions(NamedTuple):
    """The estimate, standard error and degrees of freedom of each column, if it alone joined."""

    estimate: Floats
    se: Floats
    df: Floats


def add_each(
    model: Linearised, X: Store, anchor: Ints | None, near_copies: NearCopies
) -> Additions:
    """One pass over X, in which `near_copies` meets every column."""
    additions = Additions(*np.empty((3, X.shape[1])))
    for place, added, information, variance, df in _tried(model, X, anchor):
        additions.df[place] = df
        se = np.sqrt(np.where(np.isfinite(information) & (variance > 0), variance, np.inf))
        additions.estimate[place], additions.se[place] = added.score / information, se
        near_copies.meet(place, added, additions.estimate[place], se)
    return additions


def _tried(model: Linearised, X: Store, anchor: Ints | None) -> _Tried:
    sandwich, variance, least = model.sandwich, model.sandwich.variance, model.least_noise
    if sandwich.risk_sets is None and variance.kind == "robust" and not variance.is_textbook:
        yield from _by_products(sandwich, least, X, anchor)
        return
    errors = _classical(model) if sandwich.is_information else _by_directions(sandwich, least)
    fit = sandwich.vectors[:], sandwich.curvature, sandwich.scores
    for place, block, added in expansions(X, anchor, *fit):
        information = added.information
        yield place, added, information, *errors(block, added, information)


def _classical(model: Linearised) -> _Errors:
    df = model.sandwich.df

    def errors(_: Array, added: Expansion, information: Floats) -> tuple[Floats, float]:
        noise = np.full(len(information), model.noise)
        if model.is_quadratic:
            noise = (noise * df - added.score**2 / information) / (df - 1)
        return np.maximum(noise, model.least_noise) / information, max(df - 1, 1)

    return errors


def _by_products(sandwich: Sandwich, least_noise: float, X: Store, anchor: Ints | None) -> _Tried:
    """HC2, and at least the working model's variance, from two products with each block."""
    vectors, information = sandwich.vectors[:], np.maximum(sandwich.curvature.diagonal, 1e-300)
    root = np.sqrt(information)[:, None]
    white = (vectors * root)[:, None]
    squares = (unshrink(white, sandwich.scores[:, None] / root, white).once * root)[:, 0] ** 2
    working = sandwich.weights * information
    noise = max(squares.sum() / working.sum(), least_noise)
    spreads = [squares, noise * working] if np.ptp(sandwich.weights) else [squares]
    probes = [vectors * spread[:, None] for spread in spreads]
    grams = [vectors.T @ probe for probe in probes]
    linear = np.column_stack([sandwich.scores, sandwich.curvature.times(vectors), *probes])
    del probes
    quadratic = np.column_stack([sandwich.curvature.diagonal, *spreads])
    for place, block in shifted_blocks(X, anchor, linear.shape[1], sandwich.curvature):
        products, (own, *wholes) = (block.T @ linear).T, ((block**2).T @ quadratic).T
        along, *crossed = np.split(products[1:], 1 + len(grams))
        added = Expansion(products[0], along, own, own)
        meats = [
            whole + np.einsum("kj,kj->j", along, gram @ along - 2 * cross)
            for whole, cross, gram in zip(wholes, crossed, grams, strict=True)
        ]
        left = added.information
        floor = noise if len(meats) == 1 else meats[1] / left
        yield place, added, left, np.maximum(meats[0] / left, floor) / left, max(sandwich.df - 1, 1)


def _by_directions(sandwich: Sandwich, least_noise: float) -> _Errors:
    vectors = sandwich.vectors[:]
    width = max(_DENSE_CELLS // len(vectors), 16)

    def errors(block: Array, added: Expansion, information: Floats) -> tuple[Floats, Floats]:
        variances, df = np.empty((2, len(information)))
        for at in (slice(start, start + width) for start in range(0, len(df), width)):
            directions = (as_dense(block[:, at]) - vectors @ added.along[:, at]) / information[at]
            covariance, df[at], _ = sandwich.errors(directions, restricted=True, least=1)
            variances[at] = covariance.variances
        # Whole degrees of freedom let most columns share their quantile.
        return np.maximum(variances, least_noise / information), np.floor(df)

    return errors
