"""A predictor that is the response itself under another name, perhaps rounded."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammaln

from hdreg.base.errors import InputError, warn
from hdreg.base.types import Floats, Ints
from hdreg.data.formats.reader import SumsWanted
from hdreg.data.opened.store import OpenedStore
from hdreg.data.store import Store, as_dense

_PROBED_ROWS = 16
_COLUMNS_AT_ONCE = 16
_SINGLE_PRECISION = 1e-6
_LOG_ODDS_AGAINST_CHANCE = 7
_LOG_ODDS_FOR_ROUNDING = 4


def check_copies(
    store: Store, responses: dict[str, Floats], label: Callable[[int], str | None], *, refuse: bool
) -> None:
    """Raise or warn if a column is a copy or a rounding of one of the `responses`.

    An exact fit by a multiple of a column, by several, or by one without a `label` is left alone.
    """
    for name, y in responses.items():
        near = _near_columns(store, y) if np.ptp(y) else np.empty(0, dtype=np.int64)
        if not len(near) or _could_be_chance(y, store.shape[1]):
            continue
        for first in range(0, len(near), _COLUMNS_AT_ONCE):
            some = near[first : first + _COLUMNS_AT_ONCE]
            for j, x in zip(some.tolist(), store.take(some).T, strict=True):
                if (kind := _likeness(x, y)) is None or label(j) is None:
                    continue
                message = (
                    f"The predictor {label(j)!r} is {kind} the response {name!r}, so it leaves "
                    "nothing for the others to explain. Leave it out."
                )
                if refuse:
                    raise InputError(message)
                warn(message)
                return


def _near_columns(store: Store, y: Floats) -> Ints:
    """The columns within a standard deviation of y: in its extreme rows, or for a file overall."""
    spread = y.std()
    if isinstance(store, OpenedStore):
        if not all(part.reader.holds_genotypes for part in store.parts):
            cross, square = store.sums(SumsWanted(np.array([y, np.ones(len(y))]), n_squared=1))
            distance = square - 2 * cross + y @ y
            return np.flatnonzero(distance <= len(y) * spread**2 / 2 + 1e-10 * square)
        return np.arange(store.covariates.shape[1])
    few = min(_PROBED_ROWS // 2, len(y))
    ends = np.argpartition(y, few - 1)[:few], np.argpartition(y, -few)[-few:]
    rows = np.unique(np.concatenate(ends))
    near = np.ones(store.shape[1], dtype=bool)
    for place, X in store.rows(rows).row_blocks(len(rows)):
        near &= (np.abs(as_dense(X) - y[rows][place, None]) <= spread).all(axis=0)
    return np.flatnonzero(near)


def _could_be_chance(y: Floats, n_columns: int) -> bool:
    """Among many columns of 0 and 1, one may match a response with a few events."""
    counts = np.unique(y, return_counts=True)[1]
    log_orders = gammaln(len(y) + 1) - gammaln(counts + 1).sum()
    return bool(log_orders < np.log(n_columns) + _LOG_ODDS_AGAINST_CHANCE)


def _likeness(x: Floats, y: Floats) -> str | None:
    error, spread = x - y, y.std()
    largest = np.abs(error).max()
    if largest <= min(_SINGLE_PRECISION * np.abs(y).max(), 1e-3 * spread):
        return "a copy of"
    if not 0 < largest <= spread:
        return None
    for rounded, kind in ((x, "a rounding of"), (y, "an unrounded copy of")):
        for step in _steps(rounded, largest):
            if _is_rounding(error / step, fine=np.max(step) < spread / 100):
                return kind
    return None


def _steps(values: Floats, largest_error: float) -> Iterator[Floats]:
    """The last place of each value, if all have a number of decimals or of significant digits."""
    place = 10 ** np.ceil(np.log10(largest_error))
    sizes = 10 ** np.floor(np.log10(np.where(values == 0, np.abs(values).max(), np.abs(values))))
    for step in (np.full(len(values), place), place * sizes / sizes.max()):
        units = values / step
        if (np.abs(units - np.round(units)) <= 1e-9 + 2e-7 * np.abs(units)).all():
            yield step


def _is_rounding(error: Floats, *, fine: bool) -> bool:
    """Rounding errors fill their step evenly. Noise about whole numbers is bell-shaped instead."""
    if np.ptp(error) > 1.01 or not error.std():
        return False
    log_odds = len(error) * np.log(error.std() * np.sqrt(2 * np.pi * np.exp(1)))
    return bool(log_odds > (-_LOG_ODDS_FOR_ROUNDING if fine else _LOG_ODDS_FOR_ROUNDING))
