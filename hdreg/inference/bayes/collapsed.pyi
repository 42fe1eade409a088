from typing import Any

from hdreg.base.types import Csc, Floats, Ints
from hdreg.inference.bayes.vectors import VectorCache

class Logistic:
    def __init__(
        self,
        y: Floats,
        counts: Floats,
        offset: Floats,
        fixed: Floats,
        fixed_ridge: float,
        columns: VectorCache,
        p: int,
        most: int,
    ) -> None: ...
    def single(self, j: int, ridge: float) -> float: ...

class EffectsChain:
    def __init__(self, posterior: Any, logistic: Logistic | None, generator: Any) -> None: ...
    def run(
        self, members: Ints, level: int, sweeps: int, pairs: int
    ) -> tuple[Ints, int, Floats, Floats, Csc]: ...

class LaplaceChain(EffectsChain):
    def __init__(self, posterior: Any, generator: Any) -> None: ...
