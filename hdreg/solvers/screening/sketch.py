"""Checking columns by integer products, under a strict bound on their error.

The vectors of a path lie close to a space of few dimensions, so a few vectors of whole numbers,
the digits, span them nearly. With e what a vector loses, and m any number, a column x is off by

    x . e = (x - m) . e + m sum(e) <= hypot(|x - m|, m) hypot(|e|, sum(e)).

The first factor is the column's radius, about its mean, and the second is the vector's error.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hdreg.base.types import Floats
from hdreg.data.opened.store import OpenedStore
from hdreg.solvers.screening.conditions import Check, Verdict, judge

_LARGEST_DIGIT = 127
_DIGITS_A_VECTOR = 2  # on average; any error that is left is still bounded
_ROUNDING = 1e-12


def takes_digits(store: OpenedStore) -> bool:
    """Whether products with whole numbers are much the cheaper."""
    return all(part.reader.packed for part in store.parts)


def radii(mean: Floats, mean_square: Floats, n: int) -> Floats:
    """Of columns with these unweighted moments, which may have lost some digits."""
    return np.sqrt(n * np.maximum(mean_square, 0) + mean**2) * (1 + 1e-6)


def _with_sums(vectors: Floats) -> Floats:
    return np.concatenate([vectors, vectors.sum(axis=-1, keepdims=True)], axis=-1)


class Sketch(NamedTuple):
    """Some vectors are `mix @ digits`, to within their `errors`."""

    digits: Floats
    mix: Floats
    errors: Floats

    @classmethod
    def of(cls, vectors: Floats, tolerances: Floats) -> Self:
        """Each new digit rounds the worst remainder, until none is over its vector's tolerance."""
        left, most = _with_sums(vectors), _DIGITS_A_VECTOR * len(vectors) + 2
        digits = np.zeros((most, vectors.shape[1]), np.int8)
        basis = np.zeros((most, left.shape[1]))
        shares, triangle, count = np.zeros((len(vectors), most)), np.eye(most), 0
        while count < most:
            excess = np.sqrt(np.einsum("ij,ij->i", left, left)) / tolerances
            worst = left[excess.argmax(), :-1]
            size = np.abs(worst).max()
            if not 1e-290 < size < np.inf or (count and excess.max() <= 1):
                break
            digits[count] = np.rint(worst * (_LARGEST_DIGIT / size))
            new = _with_sums(digits[count].astype(np.float64))
            overlaps = basis[:count] @ new
            new -= overlaps @ basis[:count]
            if (length := np.linalg.norm(new)) < 1e-3:  # the digits span it already
                break
            basis[count], triangle[count, : count + 1] = new / length, [*overlaps, length]
            shares[:, count] = left @ basis[count]
            left -= shares[:, count, None] * basis[count]
            count += 1
        mix: Floats = np.linalg.solve(triangle[:count, :count].T, shares[:, :count].T).T.astype(
            float
        )
        del left, basis
        whole = digits[:count].astype(np.float64)
        # The errors are measured afresh, so the bound does not rest on the steps above.
        errors = np.linalg.norm(_with_sums(vectors - mix @ whole), axis=1)
        sizes = np.abs(mix) @ np.linalg.norm(whole, axis=1) + errors
        return cls(whole, mix, errors + _ROUNDING * np.sqrt(vectors.shape[1]) * sizes)


@dataclass(frozen=True, eq=False)
class RoughCheck:
    """`check`, from the columns' sums with the digits of each fit's sketch."""

    check: Check
    mixes: list[Floats]
    errors: list[Floats]
    radii: Floats

    def __call__(self, sums: Floats) -> tuple[Verdict, np.ndarray]:
        """A verdict whose `worst` are lower bounds; and fits by columns, the first point at which
        a column outside the strong set may be over its bound, or the number of points."""
        check, starts = self.check, np.cumsum([0, *(mix.shape[1] for mix in self.mixes)])
        unclear = np.repeat(np.array(check.counts, np.int32)[:, None], len(self.radii), axis=1)
        priority, lowest = np.zeros(len(self.radii), np.float32), []
        for k, (mix, errors) in enumerate(zip(self.mixes, self.errors, strict=True)):
            ratio = check.ratios(k, mix @ sums[starts[k] : starts[k + 1]])
            np.maximum(priority, judge([ratio], check.outside, check.allowed)[1], out=priority)
            errors = np.linalg.norm(errors.reshape(len(ratio), -1), axis=1)  # over the classes
            reach = self.radii * check.weights[k]
            near = np.flatnonzero(check.outside & ~(ratio.max(axis=0) + errors.max() * reach <= 1))
            ratio, error = ratio[:, near], errors[:, None] * reach[near]
            cleared = ratio + error <= 1
            unclear[k, near] = np.where(cleared.all(axis=0), len(ratio), cleared.argmin(axis=0))
            lowest.append((ratio - error).max(axis=1, initial=0))
        return Verdict(lowest, priority), unclear
