"""What adding, dropping or swapping columns would do to a fitted model.

Gains are falls in the residual sum of squares, which are exact, or in the deviance, to second
order. A column's score over its information is the Newton step that it would take on joining.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hdreg.base.types import Array, Floats, Ints
from hdreg.data.store import Store, as_dense
from hdreg.families.likelihood import Curvature, Diagonal
from hdreg.inference.linear.basis import COLLINEAR, is_collinear
from hdreg.inference.linear.columns import ColumnView

_TAKEN_CELLS = 2**20


class Expansion(NamedTuple):
    """Every column beside a fitted model, on the last axis.

    Attributes
    ----------
    score
        Its product with the model's residuals, or with its likelihood's gradient.
    along
        Its coordinates on the model's orthonormal vectors, a row a vector.
    own
        Its information alone.
    whole
        The sum of squares against which collinearity is judged.
    """

    score: Floats
    along: Floats
    own: Floats
    whole: Floats

    @property
    def information(self) -> Floats:
        """What the model leaves of each column's: infinite if that is nothing, so it gains 0."""
        return _or_infinite(self.own - np.einsum("kj,kj->j", self.along, self.along), self.whole)

    @property
    def steps(self) -> Floats:
        return self.score / self.information

    @property
    def gains(self) -> Floats:
        return self.score * self.steps


def expand_from_products(
    view: ColumnView, selected: Ints, white: Floats, score: Floats
) -> Expansion:
    """For least squares on the view's free and selected columns, without a pass over the rows.

    `white` is the selected columns' whitening. `score` is every column's product with the
    residuals of the free columns alone.
    """
    along = white.T @ view.products(selected).T
    return Expansion(
        score - (score[selected] @ white) @ along, along, view.squares, view.whole_squares
    )


def expand_in_pass(
    X: Store, anchor: Ints | None, vectors: Floats, curvature: Curvature, score: Floats
) -> Expansion:
    """For any likelihood, from `vectors` that are orthonormal under its curvature."""
    parts = [part for _, _, part in expansions(X, anchor, vectors, curvature, score)]
    return Expansion(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def expansions(
    X: Store, anchor: Ints | None, vectors: Floats, curvature: Curvature, score: Floats
) -> Iterator[tuple[slice, Array, Expansion]]:
    """The same a block at a time, with the block's place and its columns less the anchor rows."""
    probes = np.column_stack([score, curvature.times(vectors)])
    by_row = isinstance(curvature, Diagonal)
    for place, block in shifted_blocks(X, anchor, probes.shape[1], curvature):
        products, own = (block.T @ probes).T, curvature.quadratic(block)
        whole = own if by_row else curvature.diagonal @ block**2
        yield place, block, Expansion(products[0], products[1:], own, whole)


def swap_gains(
    expansion: Expansion,
    theta: Floats,
    directions: Floats,
    starts: Ints,
    groups: list[tuple[Ints, Floats]],
) -> tuple[Floats, Floats, list[Floats]]:
    """Drop nothing (row 0) or each of the model's terms, and then add a column or a group.

    Parameters
    ----------
    theta
        The fit's coordinates on the model's vectors.
    directions, starts
        Orthonormal coordinates of what each term alone adds, and where each term's begin.
    groups
        For each width: the columns of some terms, a row a term, and each term's own information.

    Returns
    -------
    The cost of each drop; each column's gain after it; and that of each width's terms.
    """
    freed, sizes = directions.T @ expansion.along, theta @ directions

    def after_each_drop(whole: Floats | float, parts: Floats) -> Floats:
        totals = np.empty((len(starts) + 1, *parts.shape[1:]))
        totals[0] = whole
        if len(parts) > len(starts):
            parts = np.add.reduceat(parts, starts)
        np.add(totals[0], parts, out=totals[1:])
        return totals

    scores = after_each_drop(expansion.score, freed * sizes[:, None])
    left = expansion.own - np.einsum("kj,kj->j", expansion.along, expansion.along)
    gains = scores**2 / _or_infinite(after_each_drop(left, freed**2), expansion.whole)
    joint = []
    for members, own in groups:
        kept = own - _within(expansion.along[:, members])
        parts = [freed[:0], *np.split(freed, starts[1:])][: len(scores)]
        whole = expansion.whole[members]
        joint.append(
            np.array(
                [
                    _joint_gains(row[members], kept + _within(part[:, members]), whole)
                    for row, part in zip(scores, parts, strict=True)
                ]
            )
        )
    return after_each_drop(0.0, sizes**2), gains, joint


def group_information(
    take: Callable[[Ints], Floats], curvature: Curvature, members: Ints
) -> Floats:
    """Each term's own information, where `members` has a row of columns for each."""
    own = np.empty((*members.shape, members.shape[1]))
    step = max(_TAKEN_CELLS // (len(curvature.diagonal) * members.shape[1]), 1)
    for start in range(0, len(members), step):
        some = members[start : start + step]
        taken = take(some.ravel())
        left, right = (a.T.reshape(*some.shape, -1) for a in (taken, curvature.times(taken)))
        own[start : start + step] = left @ right.swapaxes(1, 2)
    return own


def shifted_blocks(
    X: Store, anchor: Ints | None, n_products: int, curvature: Curvature
) -> Iterator[tuple[slice, Array]]:
    """X in blocks that fit the cache, less their anchor rows: sparse if the curvature allows."""
    keep_sparse = X.is_sparse and isinstance(curvature, Diagonal)
    for place, block in X.blocks(n_products if keep_sparse else None):
        if keep_sparse:
            yield place, block if anchor is None else _shift_full_columns(block)
        else:
            dense = as_dense(block)
            own = None if X.index is None else dense  # a view's rows are a copy already
            yield place, dense if anchor is None else np.subtract(dense, dense[anchor], out=own)


def _shift_full_columns(block: sp.csc_array) -> sp.csc_array:
    """Only a column without a zero can lie far from zero, so the others need no shift."""
    counts = np.diff(block.indptr)
    full = counts == block.shape[0]
    if not full.any():
        return block
    first = np.zeros(len(counts))
    first[full] = block.data[block.indptr[:-1][full]]
    data = block.data - np.repeat(first, counts)
    return sp.csc_array((data, block.indices, block.indptr), shape=block.shape)


def _or_infinite(information: Floats, whole: Floats) -> Floats:
    information[is_collinear(information, whole)] = np.inf
    return information


def _within(products: Floats) -> Floats:
    """From (vectors, terms, width) to each term's cross products."""
    by_term = products.transpose(1, 2, 0)
    return by_term @ by_term.swapaxes(1, 2)


def _joint_gains(scores: Floats, information: Floats, whole: Floats) -> Floats:
    """`score' inverse(information) score` for each term. A ridge passes over aliased parts."""
    ridge = 10 * COLLINEAR * np.where(whole > 0, whole, 1)[..., None] * np.eye(scores.shape[1])
    ridged = np.nan_to_num(information) + ridge
    return np.einsum("tw,tw->t", scores, np.linalg.solve(ridged, scores[..., None])[..., 0])
