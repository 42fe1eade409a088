"""Groups of a frame's variables, with the maps that make each one orthonormal."""

from typing import NamedTuple

import numpy as np

from hdreg.base.long_calls import decomposed, interruptible
from hdreg.base.memory import require_memory
from hdreg.base.types import Floats, Ints
from hdreg.solvers.engine.frame import Frame
from hdreg.solvers.engine.group_walker import group_products

# Directions of a group with less of its variance than this are taken as dependent.
_RANK_TOLERANCE = 1e-11


class GroupLayout(NamedTuple):
    """Group g holds the variables members[starts[g]:starts[g + 1]].

    Attributes
    ----------
    transforms, transform_starts
        Each T_g, by rows, and where it starts; -1 stands for the identity.
    length
        The length of the group's longest column in theta, or 0 if none varies.
    spread
        The most that the group's gradient can be off, for each unit of error in the estimates.
    mean_square
        By variable: the scale of the loss's curvature in its theta.
    """

    members: Ints
    starts: Ints
    transforms: Floats
    transform_starts: Ints
    factor: Floats
    length: Floats
    spread: Floats
    mean_square: Floats


def lay_out(
    frame: Frame, group_of: Ints, factor: Floats, orthonormal: Floats | None
) -> GroupLayout:
    """`group_of` and `factor` hold one value a variable; those of factor 0 each stand alone.

    `orthonormal` holds the rows' shares, if the groups are to be made orthonormal under them.
    """
    lengths, n = frame.matrix.lengths, frame.matrix.n // frame.classes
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
    for width in np.unique(widths[widths > 1]) if orthonormal is not None else ():
        assert orthonormal is not None
        chosen = np.flatnonzero(widths == width)
        require_memory(
            8.0 * width * (n + 4 * width * len(chosen)),
            f"Making a group of {width:,} columns orthonormal",
            "Use smaller groups, or standardize=False.",
        )
        columns = members[first[chosen, None] + np.arange(width)]
        flops = 4.0 * n * width**2
        grams = interruptible(flops, group_products, frame.matrix, columns, orthonormal)
        maps = _inverse_roots(grams)
        transform_starts[chosen] = sum(map(len, transforms)) + width**2 * np.arange(len(chosen))
        transforms.append(maps.ravel())
        length[chosen], mean_square[columns] = np.sqrt(n), 1
        spread[chosen] = np.linalg.norm(
            np.einsum("gab,ga->gb", abs(maps), lengths[columns]), axis=1
        )
    flat = np.concatenate(transforms)
    return GroupLayout(
        members, starts, flat, transform_starts, factor[members[first]], length, spread, mean_square
    )


def _inverse_roots(grams: Floats) -> Floats:
    """For each Gram matrix G, a T with T'GT the identity, but for zeros past G's rank."""
    values, vectors = decomposed(np.linalg.eigh, grams)
    kept = values > _RANK_TOLERANCE * values[:, -1:]
    return vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None, :]
