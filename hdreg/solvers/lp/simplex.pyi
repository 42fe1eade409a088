from hdreg.base.types import Csc, Floats, Ints
from hdreg.solvers.lp.programmes import Programme

class Simplex:
    programme: Programme
    n_searches: int
    basis_size: int
    def __init__(self, programme: Programme, max_iter: int) -> None: ...
    def start(self) -> None: ...
    def run(
        self, lambdas: Floats, columns: Ints | None = None
    ) -> tuple[Floats, Ints, Ints, Csc]: ...
