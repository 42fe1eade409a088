"""What close relatives share beyond their kinship, such as a home or untyped variants."""

import numpy as np

from hdreg.base.types import Floats
from hdreg.inference.kinship.marginal import NullModel as MixedNull
from hdreg.inference.kinship.relatives import Relatives
from hdreg.inference.linear.basis import is_collinear
from hdreg.inference.marginal.null import NullModel


def excess_variance(
    null: NullModel, mixed: MixedNull, relatives: Relatives, columns: Floats
) -> float:
    """The scores' variance by a sandwich over relatives, over the mixed model's: at least 1.

    The pairs' part is taken a standard error high, since it lacks the distant relatives.
    """
    centred = columns - null.basis.T @ (null.probes[1:] @ columns)
    by_row = null.curvature.quadratic(centred)
    if not (kept := ~is_collinear(by_row, null.curvature.quadratic(columns))).any():
        return 1.0
    centred = centred[:, kept] / np.sqrt(by_row[kept])
    influence = centred * null.scores[:, None]
    # Clusters allow for their own pairs, but only where those add to the variance.
    both = (relatives.covariance(influence, apart) for apart in ((), null.variance.ways))
    shared = min(both, key=np.sum)
    upper = shared.sum() + shared.std() * np.sqrt(len(shared))
    design_effect = 1 + upper / np.square(influence).sum()
    modelled = mixed.information(centred).mean()
    if mixed.draws is not None:
        drawn = (centred * draw[:, None] for draw in mixed.draws)
        expected = [np.square(own).sum(axis=0) + relatives.covariance(own) for own in drawn]
        modelled = max(modelled, np.mean(expected))
    return max(float(design_effect * null.sandwich.dispersion / (mixed.scale * modelled)), 1.0)
