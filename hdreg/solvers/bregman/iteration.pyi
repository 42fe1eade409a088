from collections.abc import Callable

from hdreg.base.types import Csc, Floats, Ints

class Gradient:
    size: int
    cost: float
    def states(self, elapsed: float) -> Floats: ...

class Iteration:
    step: int
    def __init__(
        self,
        kappa: float,
        alpha: float,
        positions: Floats,
        free_steps: Floats,
        watched: bool,
        report: Callable[[int], None],
    ) -> None: ...
    @property
    def diverged(self) -> bool: ...
    def run(
        self,
        gradient: Gradient,
        z: Floats,
        ids: Ints,
        starts: Ints | None,
        stop: int,
        most_drift: float,
    ) -> None: ...
    def recorded(self) -> Csc: ...
