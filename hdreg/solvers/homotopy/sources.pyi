from hdreg.base.types import Floats
from hdreg.data.matrix import Matrix

class Correlations:
    p: int

class GramSource(Correlations):
    def __init__(self, gram: Floats, response: Floats | None = None, square: float = 0) -> None: ...

class MatrixSource(Correlations):
    reviews: int
    failed_reviews: int
    def __init__(
        self, matrix: Matrix, weights: Floats, centred: bool, response: Floats | None = None
    ) -> None: ...
