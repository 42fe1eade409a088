import scipy.sparse as sp

from hdreg.base.types import Floats
from hdreg.data.matrix import Matrix

def measure_sparse(X: sp.csc_array, norm_weights: Floats, centred: bool) -> Floats: ...

class Sparse(Matrix):
    def __init__(self, X: sp.csc_array, center: Floats, scale: Floats, lengths: Floats) -> None: ...
