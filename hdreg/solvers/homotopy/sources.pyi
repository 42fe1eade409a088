from hdreg.base.types import Floats
from hdreg.solvers.core.matrix import Matrix

class Source:
    p: int

class GramSource(Source):
    def __init__(self, gram: Floats, response: Floats | None = None, square: float = 0) -> None: ...

class MatrixSource(Source):
    reviews: int
    failed_reviews: int
    def __init__(
        self, matrix: Matrix, weights: Floats, centred: bool, response: Floats | None = None
    ) -> None: ...
