from hdreg.base.types import Floats
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.scaled_problem import ScaledProblem

class Walker(Walk):
    def __init__(
        self,
        scaled: ScaledProblem,
        factor: Floats,
        lower: Floats,
        upper: Floats,
        shape: str,
        gamma: float,
        max_iter: int,
        solver: str = "newton",
        rho: float = 1,
    ) -> None: ...
