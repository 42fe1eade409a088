import numpy as np
from numpy.typing import NDArray

from hdreg.base.types import Floats, Ints

def concordant_weight(
    ranks: Ints, weights: Floats, events: NDArray[np.uint8], blocks: Ints, strata: Ints
) -> Floats: ...
