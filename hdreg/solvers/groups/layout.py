"""Groups of a problem's variables, with the maps that make each one orthogonal."""

from typing import Literal, NamedTuple

import numpy as np

from hdreg.base.compiled import costs
from hdreg.base.long_calls import decomposed, interruptible
from hdreg.base.memory import require_memory
from hdreg.base.types import Floats, Ints
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.columns import group_products
from hdreg.solvers.groups.factors import factor_transform

# Directions of a group with less of its variance than this are taken as dependent.
_RANK_TOLERANCE = 1e-11
# Turning a group pays only if it is narrow, and keeps its digits only if its columns are alike.
_WIDEST_TURNED = 64
_MOST_UNEVEN = 1e3
# A wider factor is better served by its structure than by sweeps.
_WIDEST_SWEPT_FACTOR = 300

GroupBasis = Literal["orthonormal", "any", "columns"]


class GroupLayout(NamedTuple):
    """Group g holds the variables members[starts[g]:starts[g + 1]].

    Attributes
    ----------
    transforms, transform_starts
        Each T_g, by rows, and where it starts; -1 stands for the identity. A start of -2 - i
        stands for diag(d) + a b', with d, a and b from position i on.
    length
        The length of the group's longest column in theta, or 0 if none varies.
    spread
        The most that the group's gradient can be off, for each unit of error in the estimates.
    mean_square
        By variable: the scale of the loss's curvature in its theta.
    diagonal
        By variable: for a quadratic loss on dense columns, a diagonal that bounds each group's
        curvature in theta, and is exact if the group has no cross terms. Otherwise None.
    """

    members: Ints
    starts: Ints
    transforms: Floats
    transform_starts: Ints
    factor: Floats
    length: Floats
    spread: Floats
    mean_square: Floats
    diagonal: Floats | None


def lay_out(
    scaled: ScaledProblem,
    group_of: Ints,
    factor: Floats,
    basis: GroupBasis,
) -> GroupLayout:
    """`group_of` and `factor` hold one value a variable; those of factor 0 each stand alone.

    With the `basis` "any", groups may be turned to their principal axes, which changes no length
    in theta. With "columns", theta is b.
    """
    lengths, n = scaled.matrix.lengths, scaled.matrix.n // scaled.classes
    orthonormal = basis == "orthonormal"
    alone = (factor == 0) | (lengths == 0)
    label = np.where(alone, -1 - np.arange(len(factor)), group_of)
    members = np.argsort(label, kind="stable")
    first = np.flatnonzero(np.diff(label[members], prepend=-np.inf))
    starts = np.append(first, len(members))
    widths = np.diff(starts)
    length = np.maximum.reduceat(lengths[members], first) if len(first) else np.zeros(0)
    spread = length * np.sqrt(widths)
    mean_square = np.where(lengths > 0, lengths**2 / n, 1)

    transforms, transform_starts = [np.zeros(0)], np.full(len(first), -1)
    swept = (
        scaled.loss.quadratic
        and not costs.is_sparse(scaled.matrix.column_cost, n)
        and len(first) > 0
    )
    if swept and not orthonormal:
        shortest = np.minimum.reduceat(lengths[members], first)
        swept = bool(widths.max() <= _WIDEST_TURNED and (length <= _MOST_UNEVEN * shortest).all())
    wide = widths > (_WIDEST_SWEPT_FACTOR if swept else _WIDEST_TURNED)
    for g in np.flatnonzero(wide & orthonormal):
        columns = members[starts[g] : starts[g + 1]]
        parts = factor_transform(scaled.matrix, columns, scaled.norm_weights, _RANK_TOLERANCE)
        if parts is not None:
            transform_starts[g], swept = -2 - sum(map(len, transforms)), False
            transforms.append(parts.ravel())
            d, a, b = abs(parts)
            spread[g] = np.linalg.norm(d * lengths[columns] + b * (a @ lengths[columns]))
            length[g], mean_square[columns] = np.sqrt(n), 1
    diagonal, left = np.ones(len(factor)), transform_starts == -1
    for width in np.unique(widths[left]) if swept or orthonormal else ():
        if width == 1 and not swept:
            continue
        chosen = np.flatnonzero((widths == width) & left)
        require_memory(
            8.0 * width * (n + 4 * width * len(chosen)),
            f"Making a group of {width:,} columns orthonormal",
            "Use smaller groups, or standardize=False.",
        )
        columns = members[first[chosen, None] + np.arange(width)]
        flops = 4.0 * n * width**2
        grams = interruptible(flops, group_products, scaled.matrix, columns, scaled.norm_weights)
        if width == 1:
            diagonal[columns] = np.maximum(grams[:, 0], 1e-300)
            continue
        if basis == "columns":
            own = np.maximum(np.einsum("gaa->ga", grams), 1e-300)
            correlations = grams / np.sqrt(own[:, None, :]) / np.sqrt(own[:, :, None])
            diagonal[columns] = own * decomposed(np.linalg.eigvalsh, correlations)[:, -1:]
            continue
        values, maps = decomposed(np.linalg.eigh, grams)
        least = _RANK_TOLERANCE * values[:, -1:]
        if orthonormal:  # but for zeros past the rank
            maps *= ((values > least) / np.sqrt(np.where(values > least, values, 1)))[:, None, :]
            length[chosen], mean_square[columns] = np.sqrt(n), 1
        else:
            diagonal[columns] = np.maximum(values, least)
            mean_square[columns] = np.maximum(values, 1e-3 * values[:, -1:])
        transform_starts[chosen] = sum(map(len, transforms)) + width**2 * np.arange(len(chosen))
        transforms.append(maps.ravel())
        spread[chosen] = np.linalg.norm(
            np.einsum("gab,ga->gb", abs(maps), lengths[columns]), axis=1
        )
    return GroupLayout(
        members,
        starts,
        np.concatenate(transforms),
        transform_starts,
        factor[members[first]],
        length,
        spread,
        mean_square,
        diagonal if swept else None,
    )
