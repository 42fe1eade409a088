"""PLINK 1 binary genotypes: a .bed, with its variants in a .bim and its samples in a .fam."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools
from hdreg.data.formats.files import RawReader, fingerprint_of, reading, require_size, stamp_of
from hdreg.data.formats.reader import tile_for
from hdreg.data.narrow.block import Block

_MAGIC = b"\x6c\x1b"
# The codes 0 and 3, for two copies of the first allele and none, change places.
_FLIPPED = np.array(
    [sum((3, 1, 2, 0)[byte >> k & 3] << k for k in (0, 2, 4, 6)) for byte in range(256)], np.uint8
)


@stored("BedFile", kw_only=True)
class BedFile(RawReader):
    """Counts of each variant's first allele."""

    packed = True


class Genotypes(NamedTuple):
    """`alleles` holds each variant's pair as "first second"."""

    reader: BedFile
    variants: list[str]
    samples: list[str]
    alleles: list[str]


def open_bed(path: str) -> Genotypes:
    with reading(path) as file:
        header, stamp = file.read(3), stamp_of(path)
    if len(header) < 3:
        raise InputError(f"{path} is truncated: it has {len(header)} bytes.")
    if header[:2] != _MAGIC or header[2] > 1:
        raise InputError(f"{path} is not a PLINK .bed file: its magic bytes are {header.hex(' ')}.")
    if header[2] == 0:
        raise InputError(f"{path} is sample-major. Rewrite it with plink --make-bed.")
    bim, fam = (Path(path).with_suffix(suffix) for suffix in (".bim", ".fam"))
    samples, (variants, alleles) = _samples(fam), _variants(bim)
    n, p = len(samples), len(variants)
    companions = f"the {n:,} samples of {fam.name} and the {p:,} variants of {bim.name}"
    require_size(path, stamp[0], 3 + (n + 3) // 4 * p, companions)
    height, width = tile_for(((n + 3) // 4, p), (1, 1), 1)
    reader = BedFile(
        name=path,
        shape=(n, p),
        dtype="u1",
        tile=(4 * height, width),
        fingerprint=fingerprint_of([path]),
        stamp=stamp,
        offset=3,
    )
    return Genotypes(reader, variants, samples, alleles)


def _records(path: Path) -> Iterator[list[str]]:
    empty = True
    with reading(path) as file:
        for number, line in enumerate(file, 1):
            try:
                fields = line.decode("utf-8-sig" if number == 1 else "utf-8").split()
            except UnicodeDecodeError:
                raise InputError(f"Line {number:,} of {path} is not UTF-8 text.") from None
            if fields and len(fields) < 6:
                raise InputError(f"Line {number:,} of {path} has {len(fields)} fields, not 6.")
            if fields:
                empty = False
                yield fields
    if empty:
        raise InputError(f"{path} is empty.")


def _samples(path: Path) -> list[str]:
    """The individuals' IDs, after their families' if they repeat."""
    pairs = [fields[:2] for fields in _records(path)]
    own = [individual for _, individual in pairs]
    return own if len(set(own)) == len(own) else list(map("_".join, pairs))


def _variants(path: Path) -> tuple[list[str], list[str]]:
    """An ID that is "." or repeats gets its locus and sorted alleles, which other files share."""
    names: list[str] = []
    alleles: list[str] = []
    pairs: dict[str, str] = {}
    for fields in _records(path):
        pair = f"{fields[4]} {fields[5]}"
        names.append(fields[1])
        alleles.append(pairs.setdefault(pair, pair))
    unclear = {name for name, count in Counter(names).items() if count > 1 or name == "."}
    taken, repeats = set(names) if unclear else set(), Counter[str]()
    for j, (chromosome, name, _, position, *rest) in enumerate(_records(path) if unclear else ()):
        if name in unclear:
            label = stem = ":".join([name, chromosome, position, *sorted(rest[:2])]).removeprefix(
                ".:"
            )
            while label in taken:
                repeats[stem] += 1
                label = f"{stem}#{repeats[stem] + 1}"
            names[j] = label
            taken.add(label)
    return names, alleles


def flipped(block: Block, columns: Bools) -> Block:
    """Packed genotypes, with the other allele counted in some columns."""
    values = block.values.copy(order="F")
    values[:, columns] = _FLIPPED[values[:, columns]]
    return replace(block, values=values)
