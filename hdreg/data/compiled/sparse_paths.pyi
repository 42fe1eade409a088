import scipy.sparse as sp

from hdreg.base.types import Csc, Floats, Ints

def unscaled(
    values: Floats,
    ids: Ints,
    starts: Ints,
    center: Floats,
    scale: Floats,
    y_scale: float,
    classes: int,
) -> tuple[Csc, Floats]: ...
def used_slopes(beta: sp.csc_array, classes: int) -> tuple[Ints, Floats]: ...
def rows_times(X: Floats, rows: Ints, beta: sp.csc_array, classes: int) -> Floats: ...
