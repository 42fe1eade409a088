from numpy.typing import ArrayLike

from hdreg.base.types import Floats
from hdreg.families.loss import Loss

class OrdinalLoss(Loss):
    def __init__(self, y: Floats, weights: Floats) -> None: ...
    def cut_points(self, eta: ArrayLike) -> Floats: ...
