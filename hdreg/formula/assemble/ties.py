"""Survival times that differ only by round-off."""

import numpy as np

from hdreg.base.types import Floats

_ULPS = 4
# Past these, an exact grid such as whole seconds is likelier than the residue of a subtraction.
_RELATIVE_LIMIT, _ABSOLUTE_LIMIT = 2.0**-26, 2.0**-20


def tie_round_off(times: Floats) -> Floats:
    """Give times that are a few units in the last place above another that one's value.

    A difference of two dates is exact only to the dates' last place, which shows as its trailing
    zero bits. Each time is compared with the least of its tie, so ties never grow in a chain.
    """
    distinct = np.unique(times[~np.isnan(times)])
    own, grain = np.spacing(np.abs(distinct)), _lowest_bit(distinct)
    limit = np.minimum(_RELATIVE_LIMIT * np.abs(distinct), _ABSOLUTE_LIMIT)
    slack = _ULPS * np.where(grain <= limit, grain, own)
    first = np.arange(len(distinct))
    close = np.flatnonzero(np.diff(distinct) <= _ULPS * np.maximum(limit, own)[1:])
    if not close.size:
        return times
    for at in (close + 1).tolist():
        least = first[at - 1]
        if distinct[at] - distinct[least] <= max(slack[least], slack[at]):
            first[at] = least
    return np.append(distinct[first], np.nan)[distinct.searchsorted(times)]


def _lowest_bit(values: Floats) -> Floats:
    """The largest power of two of which each value is a multiple."""
    fraction, exponent = np.frexp(values)
    mantissa = np.ldexp(fraction, 53).astype(np.int64)
    return np.ldexp((mantissa & -mantissa).astype(np.float64), exponent - 53)
