from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix

def group_products(matrix: Matrix, members: Ints, norm_weights: Floats) -> Floats: ...

class Repeated(Matrix):
    def __init__(self, base: Matrix, origin: Ints) -> None: ...
