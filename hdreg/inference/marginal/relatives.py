"""What close relatives share beyond their kinship, such as a home or untyped variants."""

import numpy as np

from hdreg.base.types import Floats, Ints
from hdreg.inference.kinship.marginal import NullModel as MixedNull
from hdreg.inference.kinship.matrices import Kinship
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.linear.dependence import sums_by
from hdreg.inference.marginal.null import NullModel

_FEWEST_FAMILIES = 20
CALIBRATED = 100
"""The columns of a chromosome from which its scores' excess variance is estimated."""


def separate_families(kinship: Kinship) -> Ints | None:
    """Each row's group of close relatives, if the rows fall apart into many such groups."""
    if not kinship.is_small:
        return None
    families = kinship.relatives()[0].astype(np.int64)
    return families if 1 < np.bincount(families).max() <= kinship.n / _FEWEST_FAMILIES else None


def excess_variance(null: NullModel, mixed: MixedNull, families: Ints, columns: Floats) -> float:
    """The scores' variance by a sandwich over families, over the mixed model's: at least 1.

    Unlike genomic control it leaves out products across families, where real effects add up.
    """
    centred = columns - null.basis.T @ (null.probes[1:] @ columns)
    by_row = null.curvature.quadratic(centred)
    if not (kept := ~is_collinear(by_row, null.curvature.quadratic(columns))).any():
        return 1.0
    centred = centred[:, kept] / np.sqrt(by_row[kept])
    influence = centred * null.scores[:, None]
    design_effect = np.square(sums_by(families, influence)).sum() / np.square(influence).sum()
    modelled = mixed.scale * mixed.information(centred).mean()
    return max(float(design_effect * null.sandwich.dispersion / modelled), 1.0)
