from hdreg.base.types import Floats, Ints
from hdreg.solvers.core.matrix import Matrix
from hdreg.solvers.engine.descent import Walk
from hdreg.solvers.engine.frame import Frame
from hdreg.solvers.engine.group_layout import GroupLayout

def group_products(matrix: Matrix, members: Ints, shares: Floats) -> Floats: ...

class GroupWalker(Walk):
    def __init__(self, frame: Frame, layout: GroupLayout, max_iter: int) -> None: ...
