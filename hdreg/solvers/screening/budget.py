"""How the work space of an opened matrix is shared out."""

import math
from typing import NamedTuple

from hdreg.data.opened.store import BYTES_A_COLUMN, OpenedStore
from hdreg.solvers.screening.sketch import takes_digits

_LEAST_STRONG, _COLUMNS_PER_STRONG = 1000, 50
_LEAST_USEFUL = 20
# Fractions of the room. A column of the strong set is held twice while the set changes.
_FOR_COLUMNS, _FOR_SOLVER, _FOR_VECTORS = 0.25, 0.65, 0.1


class Budget(NamedTuple):
    """The most columns in the strong set, coefficients in a model, and vectors in a pass; and
    the bytes for the solver's float64 columns."""

    columns: int
    coefficients: int
    vectors: int
    pool_bytes: float


def usual_strong_size(p: int) -> int:
    return max(_LEAST_STRONG, p // _COLUMNS_PER_STRONG)


def share_out(store: OpenedStore, fits: int, classes: int, held: int, grouped: bool) -> Budget:
    """For fits that share passes, with `held` columns always in. Too little is refused."""
    n, p = store.shape
    by_column = 2 * store.column_bytes + 2.0 * n
    by_vector = 8.0 * (4 * n + (3 * p if grouped else min(p, 2**15)))
    by_coefficient = 10.0 * n * classes
    if takes_digits(store) and not grouped:  # cells stay in two bits, and each fit is sketched
        by_column, by_coefficient = 3 * store.column_bytes + BYTES_A_COLUMN, 2.0 * n * classes
        by_vector += 48.0 * n / fits
    fixed = 8.0 * p * fits * (4 + classes)
    least = held + _LEAST_USEFUL
    needed = fixed + max(
        4 * least * by_column / _FOR_COLUMNS,
        (least * by_coefficient + 10.0 * least**2) / _FOR_SOLVER,
        fits * classes * by_vector / _FOR_VECTORS,
    )
    what = "A path" if fits == 1 else f"Fitting {fits} paths together"
    store.require_room(needed, f"{what} on {n:,} x {p:,} cells", "Select fewer rows or columns")
    room = store.room() - fixed
    # The solver holds its columns as float64 and rounded, and a Cholesky factor with room to grow.
    coefficients = (math.sqrt(by_coefficient**2 + 40 * _FOR_SOLVER * room) - by_coefficient) / 20
    return Budget(
        int(_FOR_COLUMNS * room / by_column),
        int(coefficients),
        int(_FOR_VECTORS * room / by_vector),
        _FOR_SOLVER * room / 2,
    )
