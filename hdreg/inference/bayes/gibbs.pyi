from typing import Any

from hdreg.base.types import Csc, Floats, Ints

class Chain:
    def run(self, start: Ints, burn_in: int, kept: int) -> tuple[Floats, Csc]: ...

class LaplaceChain(Chain):
    def __init__(self, y: Floats, *arguments: Any) -> None: ...

class ProbitChain(Chain):
    def __init__(
        self, y: Floats, offset: Floats, g: float, fixed_g: float, *arguments: Any
    ) -> None: ...
