"""How another cohort's alleles stand to the fitted ones. A pair is text, as "counted other"."""

from functools import cache
from typing import NamedTuple

import numpy as np

from hdreg.base.types import Bools

_COMPLEMENT = {"A": "T", "T": "A", "C": "G", "G": "C"}
_UNSEEN = {"0", "."}  # PLINK's codes for an allele that nobody in the file has


class Agreement(NamedTuple):
    """Marks on variants. A `palindromic` one, A/T or C/G, shows no change of strand."""

    found: Bools
    swapped: Bools
    other_strand: Bools
    palindromic: Bools


def compare(fitted: np.ndarray, new: np.ndarray) -> Agreement:
    """Whether each variant is the same one, and what undoes the differences."""
    marks = np.array(list(map(cache(_compare), fitted, new)), dtype=bool)
    return Agreement(*marks.reshape(-1, 4).T)


def _compare(fitted: str, new: str) -> tuple[bool, bool, bool, bool]:
    old, own = fitted.upper().split(), new.upper().split()
    palindromic = _COMPLEMENT.get(old[0]) == old[1]
    if "," in fitted + new:  # with three alleles, the count of one does not give another's
        shared = set(old[1].split(",")) & set(own[1].split(","))
        return old[0] == own[0] and bool(shared), False, False, palindromic
    strands = [own]
    if set(own) <= _COMPLEMENT.keys() | _UNSEEN:
        strands.append([_COMPLEMENT.get(allele, allele) for allele in own])
    for is_other, pair in enumerate(strands):
        for is_swapped, order in enumerate((pair, pair[::-1])):
            if all(a == b or {a, b} & _UNSEEN for a, b in zip(old, order, strict=True)):
                return True, bool(is_swapped), bool(is_other), palindromic
    return False, False, False, palindromic
