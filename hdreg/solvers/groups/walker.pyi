from hdreg.base.types import Floats
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.penalty import Penalty
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.layout import GroupLayout

class GroupPenalty(Penalty): ...

class GroupWalker(Walk):
    def __init__(
        self,
        scaled: ScaledProblem,
        penalty: GroupPenalty,
        factor: Floats,
        layout: GroupLayout,
        max_iter: int,
    ) -> None: ...
