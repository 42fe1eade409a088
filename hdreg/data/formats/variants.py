"""The labels of a genotype file: its variants' names, loci and alleles, and its samples' IDs."""

import re
from collections import Counter
from typing import Any, Self

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Bools, Ints

_NUMBER = r"\s*(\d[\d,_]*)\s*"
_REGION = re.compile(rf"\s*([^:\s]+)\s*(?::{_NUMBER}(?:[-\N{{EN DASH}}]{_NUMBER})?)?")


@stored("Loci")
class Loci:
    """Each variant's chromosome, as its file spells it, and its position in base pairs.

    Those that are `renamed` have no ID of their own in the file.
    """

    chromosomes: pd.Categorical
    positions: Ints
    renamed: Bools

    def take(self, at: Ints) -> Self:
        return type(self)(self.chromosomes[at], self.positions[at], self.renamed[at])

    def runs(self) -> tuple[tuple[str, int], ...]:
        """The chromosomes in order, each with its number of consecutive variants."""
        starts = np.flatnonzero(np.diff(self.chromosomes.codes, prepend=-1))
        counts = np.diff(starts, append=len(self.positions))
        return tuple(zip(self.chromosomes[starts].tolist(), counts.tolist(), strict=True))

    def span(self) -> int:
        """The base pairs from each chromosome's first variant to its last, in all."""
        groups = pd.Series(self.positions).groupby(self.chromosomes.codes)
        return int((groups.max() - groups.min()).sum())

    def within(self, region: Any) -> Ints:
        """The variants of a region such as "6:25000000-34000000", with both of its ends."""
        parsed = _REGION.fullmatch(region) if isinstance(region, str) else None
        if parsed is None:
            raise InputError(
                "A region is text such as '6:25000000-34000000', in base pairs, or '6' for a whole "
                f"chromosome, not {region!r:.60}."
            )
        name, *ends = parsed.groups()
        present = self.chromosomes.remove_unused_categories().categories
        on_it = self.chromosomes.isin([own for own in present if bare_name(own) == bare_name(name)])
        if not on_it.any():
            raise InputError(
                f"The region {region!r} is empty: the matrix has no variant on chromosome {name}. "
                f"Its chromosomes are {list_some(present, 26)}."
            )
        if ends[0] is None:
            return np.flatnonzero(on_it)
        start, end = (int(re.sub("[,_]", "", text or ends[0])) for text in ends)
        if start > end:
            raise InputError(f"The region {region!r} ends before it starts.")
        inside = on_it & (self.positions >= start) & (self.positions <= end)
        if not inside.any():
            own = self.positions[on_it]
            raise InputError(
                f"The region {region!r} is empty: no variant lies in it. The {len(own):,} on "
                f"chromosome {name} lie from {own.min():,} to {own.max():,}."
            )
        return np.flatnonzero(inside)


def bare_name(chromosome: str) -> str:
    """What "chrX" and "x" share."""
    return chromosome.casefold().removeprefix("chr")


def variant_frame(labels: pd.Index, loci: Loci, alleles: np.ndarray) -> pd.DataFrame:
    """What `OpenedMatrix.variants` shows."""
    codes, pairs = pd.factorize(alleles)
    counted, other = np.array([pair.split() for pair in pairs], dtype=object)[codes].T
    columns = {"chromosome": loci.chromosomes, "position": loci.positions}
    return pd.DataFrame(columns | {"counted": counted, "other": other}, labels)


def described(lines: pd.DataFrame) -> tuple[list[str], np.ndarray, Loci]:
    """Names, alleles and loci, from the columns chromosome, name, position, counted and other.

    An ID that is "." or repeats gets its locus and sorted alleles, which other files share.
    """
    names = lines["name"].tolist()
    renamed = (lines["name"].duplicated(keep=False) | (lines["name"] == ".")).to_numpy()
    unclear = np.flatnonzero(renamed)
    taken, repeats = set(names) if len(unclear) else set(), Counter[str]()
    fields = lines[["name", "chromosome", "position", "counted", "other"]].iloc[unclear]
    for j, (name, chromosome, position, *pair) in zip(unclear, fields.values, strict=True):
        label = stem = ":".join([name, chromosome, str(position), *sorted(pair)]).removeprefix(".:")
        while label in taken:
            repeats[stem] += 1
            label = f"{stem}#{repeats[stem] + 1}"
        names[j] = label
        taken.add(label)
    chromosomes = pd.Categorical.from_codes(*pd.factorize(lines["chromosome"]))
    loci = Loci(chromosomes, lines["position"].to_numpy(np.int64), renamed)
    codes, pairs = pd.factorize(lines["counted"] + " " + lines["other"])
    return names, pairs.to_numpy(dtype=object)[codes], loci  # equal pairs share one string


def family_ids(families: list[str], individuals: list[str]) -> pd.MultiIndex:
    """The labels of a PLINK file's rows, as its reader gives them."""
    codes, levels = zip(
        *(pd.Index(ids).factorize() for ids in (families, individuals)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=["FID", "IID"])


def sample_ids(pairs: pd.MultiIndex) -> pd.Index:
    """The individuals' IDs, after their families' if they repeat."""
    individuals = pairs.get_level_values("IID")
    return individuals if individuals.is_unique else pairs.map("_".join).rename("FID_IID")
