from hdreg.base.types import Bools, Csc, Floats, Ints
from hdreg.solvers.homotopy.sources import Correlations

def trace_knots(
    source: Correlations,
    free: Ints,
    rule: str,
    lowest: float,
    fraction: float,
    max_knots: int,
    max_support: int,
    max_iter: int,
) -> tuple[Csc, Csc, Csc, str]: ...

class SquareRoot:
    def __init__(self, source: Correlations, free: Ints) -> None: ...
    def top(self) -> float: ...
    def direction(self) -> tuple[Ints, Floats]: ...
    def solve(
        self, targets: Ints, lambdas: Floats, max_support: int, max_iter: int
    ) -> tuple[Csc, Bools, Floats, Floats, Floats, Ints]: ...
