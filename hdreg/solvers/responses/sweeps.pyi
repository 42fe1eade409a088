from hdreg.base.types import Floats, Ints

def sweep(
    lines: Floats,
    by_gram: bool,
    state: Floats,
    coef: Floats,
    columns: Ints,
    curvature: Floats,
    l1: Floats,
    l2: Floats,
    tolerance: Floats,
    most: int,
) -> tuple[int, bool]: ...
