from typing import Any

from hdreg.base.types import Floats, Ints
from hdreg.solvers.core.loss import Loss
from hdreg.solvers.core.matrix import Matrix

class Walker:
    value: float
    eta: Floats
    residual: Floats
    counts: dict[str, int]
    def __init__(
        self,
        matrix: Matrix,
        loss: Loss,
        offset: Floats,
        start: dict[int, float],
        factor: Floats,
        lower: Floats,
        upper: Floats,
        shape: str,
        gamma: float,
        max_iter: int,
        classes: int,
    ) -> None: ...
    def rough_gradient(self) -> Floats: ...
    def fit_unpenalised(self, tolerance_by_length: float, separated_below: float) -> bool: ...
    def walk(
        self, points: Floats, kept: Any, saturated_below: float, most_selected: int
    ) -> tuple[tuple[Floats, Ints, Ints], Floats, Ints, str | None]: ...
