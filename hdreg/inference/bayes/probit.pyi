from typing import Any

from hdreg.base.types import Csc, Floats, Ints

class ProbitChain:
    def __init__(
        self,
        matrix: Any,
        y: Floats,
        offset: Floats,
        g: float,
        fixed_g: float,
        fixed: Ints,
        candidates: Ints,
        odds: Floats,
        explored: float,
        generator: Any,
    ) -> None: ...
    def run(self, start: Ints, burn_in: int, kept: int) -> Csc: ...
