from enum import IntEnum

from hdreg.base.types import Floats

class LossKind(IntEnum):
    SQUARED = 0
    ABSOLUTE = 1
    NORM = 2
    BOUNDED = 3

class AdmmIteration:
    rho: float
    tilt: float
    def __init__(
        self, columns: Floats, r: Floats, loss: LossKind, q: float, rho: float
    ) -> None: ...
    def run(self, b: Floats, v: Floats, cost: Floats, bounds: Floats, count: int) -> None: ...
