from hdreg.base.types import Floats
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.penalty import EntrywisePenalty
from hdreg.solvers.engine.scaled_problem import ScaledProblem

class EntrywiseWalker(Walk):
    def __init__(
        self,
        scaled: ScaledProblem,
        penalty: EntrywisePenalty,
        factor: Floats,
        lower: Floats,
        upper: Floats,
        max_iter: int,
        solver: str = "newton",
        rho: float = 1,
    ) -> None: ...
