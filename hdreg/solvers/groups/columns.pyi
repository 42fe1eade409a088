from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix

def group_products(matrix: Matrix, members: Ints, shares: Floats) -> Floats: ...
