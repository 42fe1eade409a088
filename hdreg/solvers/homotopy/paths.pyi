from typing import TypeAlias

from hdreg.base.types import Bools, Floats, Ints
from hdreg.solvers.homotopy.sources import Correlations

_Entries: TypeAlias = tuple[Ints, Ints, Floats]

def trace_knots(
    source: Correlations,
    free: Ints,
    rule: str,
    lowest: float,
    share: float,
    max_knots: int,
    max_support: int,
    max_iter: int,
) -> tuple[Floats, _Entries, _Entries, str]: ...

class SquareRoot:
    def __init__(self, source: Correlations, free: Ints) -> None: ...
    def top(self) -> float: ...
    def direction(self) -> tuple[Ints, Floats]: ...
    def solve(
        self, targets: Ints, lambdas: Floats, max_support: int, max_iter: int
    ) -> tuple[_Entries, Bools, Floats, Floats, Floats, Ints]: ...
