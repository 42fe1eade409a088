import numpy as np
from numpy.typing import NDArray

from hdreg.base.types import Floats, Ints

class RankPairs:
    def __init__(
        self, codes: NDArray[np.int32], n_levels: Ints, weights: Floats, kendall: bool
    ) -> None: ...
    def with_earlier(
        self, a: int, influences: NDArray[np.float32] | None = None, first_row: int = 0
    ) -> Floats: ...
