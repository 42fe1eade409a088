from collections.abc import Callable

from hdreg.base.types import Floats

class Penalty:
    convex: bool

class EntrywisePenalty(Penalty): ...

class PythonPenalty(EntrywisePenalty):
    def __init__(self, terms: Callable[[Floats, Floats], tuple[Floats, Floats]]) -> None: ...
