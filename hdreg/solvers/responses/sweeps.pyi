from hdreg.base.types import Floats, Ints

class ResponseSweeps:
    def __init__(self, lines: Floats, by_gram: bool, responses: int) -> None: ...
    def combined(self, start: Floats, columns: Ints, by_response: Floats) -> Floats: ...
    def slopes(self, residuals: Floats, columns: Ints) -> Floats: ...
    def rough_pulls(self, residuals: Floats) -> Floats: ...
    def run(
        self,
        columns: Ints,
        coef: Floats,
        slope: Floats,
        curvature: Floats,
        l1: Floats,
        l2: Floats,
        tolerance: Floats,
        most: int,
    ) -> tuple[Floats, int]: ...
