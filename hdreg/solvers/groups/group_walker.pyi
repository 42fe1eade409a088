from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.scaled_problem import ScaledProblem
from hdreg.solvers.groups.group_layout import GroupLayout

def group_products(matrix: Matrix, members: Ints, shares: Floats) -> Floats: ...

class GroupWalker(Walk):
    def __init__(self, scaled: ScaledProblem, layout: GroupLayout, max_iter: int) -> None: ...
