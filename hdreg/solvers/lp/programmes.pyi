from collections.abc import Callable

from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix

class Programme:
    n_rows: int
    n_variables: int
    boxed: bool
    widths: Floats
    weights: Floats
    responses: Floats
    multipliers: Floats
    tilt: float
    size: float
    slope_size: float
    top: float
    def block(self, rows: Ints, variables: Ints) -> Floats: ...
    def activities(self, x: Floats) -> Floats: ...
    def slopes(self, v: Floats) -> Floats: ...
    def certificate(self, x: Floats, v: Floats, lam: float) -> float: ...

class MomentProgramme(Programme):
    def __init__(
        self,
        source: Floats | Callable[[int], Floats],
        diagonal: Floats,
        response: Floats | None = None,
        free: Ints = ...,
    ) -> None: ...
    def aim_at(self, j: int) -> None: ...

class DantzigProgramme(Programme):
    def __init__(self, matrix: Matrix, y: Floats, norm_weights: Floats, free: Ints) -> None: ...

class Deviations(Programme):
    def __init__(
        self, matrix: Matrix, y: Floats, norm_weights: Floats, free: Ints, tau: float = 0.5
    ) -> None: ...
