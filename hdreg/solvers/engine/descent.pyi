from typing import Any

from hdreg.base.types import Csc, Floats, Ints
from hdreg.solvers.engine.penalty import Penalty

class Walk:
    penalty: Penalty
    value: float
    eta: Floats
    residual: Floats
    def gradient(self, rough: bool) -> Floats: ...
    # Each subclass defines this one.
    def entry_sizes(self, rough: bool) -> tuple[Floats, Floats, Floats]: ...
    def fit_unpenalised(self, tolerance_by_length: float, separated_below: float) -> bool: ...
    def walk(
        self, points: Floats, kept: Any, saturated_below: float, most_selected: int
    ) -> tuple[Csc, Floats, Ints, str | None]: ...
