"""Checks of arguments. Each returns the clean value or raises an InputError that names it."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from hdreg.base.errors import InputError, did_you_mean
from hdreg.base.types import Floats, Seed

T = TypeVar("T")


def check_choice(name: str, value: Any, options: Collection[T]) -> T:
    """One of `options`. The case of text does not matter."""
    for option in options:
        if isinstance(value, str) and isinstance(option, str):
            if value.casefold() == option.casefold():
                return option
        elif (value is None or np.isscalar(value)) and value == option:
            return option
    listed = ", ".join(map(repr, options))
    raise InputError(
        f"{name} must be one of {listed}, not {value!r}.{did_you_mean(value, options)}"
    )


def check_flag(name: str, value: Any) -> bool:
    """True or False."""
    if isinstance(value, numbers.Integral | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}.")


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """A finite number within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if (
        (above is not None and number <= above)
        or (at_least is not None and number < at_least)
        or (below is not None and number >= below)
        or (at_most is not None and number > at_most)
    ):
        bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        wanted = " and ".join(f"{w} {b:,.15g}" for w, b in bounds.items() if b is not None)
        raise InputError(f"{name} must be {wanted}, not {value}.")
    return number


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def check_count(name: str, value: Any, *, at_least: int = 1, at_most: int | None = None) -> int:
    """A whole number within the given bounds. A whole float such as 1e5 counts."""
    number = check_number(name, value, at_least=at_least, at_most=at_most)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    return min(int(number), 2**62)


def check_position(index: Any, size: int) -> int:
    """A position from 0, or from -1 at the end."""
    return check_count("index", index, at_least=-size, at_most=size - 1) % size


def check_numbers(name: str, values: Any, *, infinite: bool = False) -> Floats:
    """One number or a flat, non-empty list of them, as a new array."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or a list of numbers.") from None
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be one number or a flat list, not of shape {array.shape}.")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        raise InputError(f"{name} holds {array[bad][0]}. Give finite numbers.")
    return array


def check_grid(name: str, values: Any, *, increasing: bool = False) -> Floats | None:
    """Distinct points of a path, none negative: lambdas from large to small, or times rising."""
    if values is None:
        return None
    points = np.unique(check_numbers(name, values))
    if points[0] < 0:
        raise InputError(f"{name} must not be negative, but it holds {points[0]:g}.")
    return points if increasing else points[::-1].copy()


def check_seed(seed: Seed) -> int:
    """The integer that reproduces a run: the one given, or one drawn from a Generator or afresh."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    raise InputError(f"seed must be a whole number from 0 up or a NumPy Generator, not {seed!r}.")


def check_unseen(value: Any) -> str:
    """What a prediction does with a level that the fit never saw."""
    return check_choice("unseen", value, ("error", "reference", "average"))
