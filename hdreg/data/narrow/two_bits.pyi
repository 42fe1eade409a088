from collections.abc import Sequence
from typing import Any

from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix

COUNTS: tuple[int, int, int, int]

class Vectors:
    def __init__(self, vectors: Floats) -> None: ...
    def times(self, block: Any, table: Sequence[int], fills: Floats | float) -> Floats: ...

class PackedSums:
    def __init__(self, vectors: Floats, n_squared: int = 0, n_missing: int = 0) -> None: ...
    def __call__(self, block: Any) -> Floats: ...

class TwoBitMatrix(Matrix):
    def __init__(
        self,
        leading: Floats,
        blocks: Sequence[Any],
        rows: Ints | None,
        tallies: Floats,
        center: Floats,
        scale: Floats,
        lengths: Floats,
    ) -> None: ...

def code_values(blocks: Sequence[Any]) -> Floats: ...
def combinations(block: Any, coef: Floats) -> Floats: ...
