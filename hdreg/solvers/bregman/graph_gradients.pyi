import numpy as np
from numpy.typing import NDArray

from hdreg.base.types import Floats, Ints
from hdreg.solvers.bregman.iteration import Gradient

class GaussianNodes(Gradient):
    def __init__(
        self, S: Floats, starts: Ints, columns: Ints, parameters: Ints, size: int
    ) -> None: ...

class DiscreteNodes(Gradient):
    def __init__(
        self,
        features: Floats,
        bits: NDArray[np.uint8],
        low: float,
        norm_weights: Floats,
        node_starts: Ints,
        starts: Ints,
        columns: Ints,
        parameters: Ints,
        observed: Floats,
    ) -> None: ...
    def by_row(self, state: Floats, first: int, out: Floats) -> None: ...
