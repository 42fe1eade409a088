import scipy.sparse as sp

from hdreg.base.types import Floats, Ints

def rows_times(X: Floats, rows: Ints, beta: sp.csc_array, classes: int) -> Floats: ...
