from numpy.typing import ArrayLike

from hdreg.base.types import Floats

class Matrix:
    n: int
    p: int
    center: Floats
    scale: Floats
    lengths: Floats
    column_cost: float
    def rest(self) -> None: ...
    def transposed_times(self, v: ArrayLike) -> Floats: ...
    def times(self, columns: ArrayLike, coef: ArrayLike) -> Floats: ...
    def take(self, columns: ArrayLike) -> Floats: ...
