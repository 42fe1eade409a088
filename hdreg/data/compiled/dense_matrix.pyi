from hdreg.base.types import Floats, Ints
from hdreg.data.matrix import Matrix
from hdreg.data.narrow.cells import Cells

class Measurements:
    X: Floats | Cells
    center: Floats
    mean_square: Floats
    lengths: Floats
    def __init__(
        self,
        X: Floats | Cells,
        norm_weights: Floats,
        centred: bool,
        searched: bool,
        index: Ints | None = None,
    ) -> None: ...
    def sums_over(self, row_sets: list[Ints], norm_weights: Floats) -> Floats: ...

class Streamed(Matrix):
    def __init__(self, store: object, center: Floats, scale: Floats, lengths: Floats) -> None: ...

class Dense(Matrix):
    def limit_pool(self, n_bytes: float) -> None: ...
    def __init__(
        self,
        source: Measurements,
        center: Floats,
        scale: Floats,
        lengths: Floats,
        rows: Ints | None = None,
    ) -> None: ...
