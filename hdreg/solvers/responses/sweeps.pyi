from hdreg.base.types import Floats, Ints

class ResponseSweeps:
    def __init__(self, lines: Floats, by_gram: bool, responses: int) -> None: ...
    def run(
        self,
        columns: Ints,
        coef: Floats,
        slope: Floats,
        l1: Floats,
        l2: Floats,
        tolerance: Floats,
        most: int,
    ) -> tuple[Floats, int, bool]: ...
