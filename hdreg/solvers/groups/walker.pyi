from hdreg.base.types import Floats, Ints
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.penalty import Penalty
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.layout import GroupLayout

class GroupPenalty(Penalty): ...

class SparseGroupPenalty(GroupPenalty):
    def __init__(self, l1_ratio: float) -> None: ...

class GroupWalker(Walk):
    def __init__(
        self,
        scaled: ScaledProblem,
        penalty: GroupPenalty,
        factor: Floats,
        layout: GroupLayout,
        max_iter: int,
        origin: Ints,
        label: Ints,
    ) -> None: ...
