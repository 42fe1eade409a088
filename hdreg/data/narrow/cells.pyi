from collections.abc import Sequence
from typing import Any

import numpy as np

from hdreg.base.types import Floats, Ints

class Cells:
    n: int
    p: int
    def __init__(self, blocks: Sequence[Any]) -> None: ...
    def take(self, columns: Ints) -> Floats: ...
    def sums(self, vectors: Floats, n_squared: int = 0, n_missing: int = 0) -> Floats: ...

def take_packed_rows(columns: np.ndarray, rows: Ints) -> np.ndarray: ...
