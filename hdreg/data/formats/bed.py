"""PLINK 1 binary genotypes: a .bed, with its variants in a .bim and its samples in a .fam."""

import csv
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.errors import ParserWarning

from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Bools
from hdreg.data.formats.files import RawReader, fingerprint_of, reading, require_size, stamp_of
from hdreg.data.formats.reader import Opened, tile_for
from hdreg.data.formats.variants import Loci, described, family_ids
from hdreg.data.narrow.block import Block

_MAGIC = b"\x6c\x1b"
MISSING_CALLS = 0b01010101
"""A byte of four missing calls."""
# The codes 0 and 3, for two copies of the first allele and none, change places.
_FLIPPED = np.array(
    [sum((3, 1, 2, 0)[byte >> k & 3] << k for k in (0, 2, 4, 6)) for byte in range(256)], np.uint8
)


@stored("BedFile", kw_only=True)
class BedFile(RawReader):
    """Counts of each variant's first allele."""

    packed = True
    holds_genotypes = True


def open_bed(path: str) -> Opened:
    with reading(path) as file:
        header, stamp = file.read(3), stamp_of(path)
    if len(header) < 3:
        raise InputError(f"{path} is truncated: it has {len(header)} bytes.")
    if header[:2] != _MAGIC or header[2] > 1:
        raise InputError(f"{path} is not a PLINK .bed file: its magic bytes are {header.hex(' ')}.")
    if header[2] == 0:
        raise InputError(f"{path} is sample-major. Rewrite it with plink --make-bed.")
    bim, fam = (Path(path).with_suffix(suffix) for suffix in (".bim", ".fam"))
    samples, (variants, alleles, loci) = _samples(fam), _variants(bim)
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
        chromosome_runs=loci.runs(),
        span=loci.span(),
    )
    return Opened(reader, variants, samples, alleles, loci)


def _read_lines(path: Path, fewest: int) -> pd.DataFrame:
    """The first six fields of each line, by its number. As in PLINK, "#" opens a comment line."""
    with reading(path) as file, warnings.catch_warnings(action="ignore", category=ParserWarning):
        try:
            lines = pd.read_csv(
                file,
                sep=r"\s+",
                names=range(6),
                usecols=range(6) if fewest == 6 else None,
                index_col=False,
                dtype=object,
                na_filter=False,
                quoting=csv.QUOTE_NONE,
                skip_blank_lines=False,
                encoding_errors="backslashreplace",
            )
        except ValueError as error:
            raise InputError(
                f"{path} must have 6 fields a line, between spaces or tabs. {str(error).strip()}"
            ) from None
    lines.index += 1
    if (lines[0] == "#IID").any():
        raise InputError(f"{path} has the header of a .psam. Rewrite it with plink2 --make-bed.")
    is_header = (lines[0] == "FID") & (lines[1] == "IID")
    lines = lines[(lines[0] != "") & ~lines[0].str.startswith("#").astype(bool) & ~is_header]
    if lines.empty:
        raise InputError(f"{path} is empty.")
    counts = (lines != "").sum(axis=1)
    if (short := counts < max(fewest, counts.max())).any():
        number = short.idxmax()
        raise InputError(f"Line {number:,} of {path} has {counts[number]} fields, not 6.")
    return lines


def _samples(path: Path) -> pd.MultiIndex:
    lines = _read_lines(path, 6)
    return family_ids(lines[0].tolist(), lines[1].tolist())


def _variants(path: Path) -> tuple[list[str], np.ndarray, Loci]:
    lines = _read_lines(path, 5)
    used = [0, 1, 3, 4, 5] if lines[5].iloc[0] else [0, 1, 2, 3, 4]  # centimorgans are optional
    lines = lines[used].set_axis(["chromosome", "name", "position", "counted", "other"], axis=1)
    positions = pd.to_numeric(lines["position"], errors="coerce")
    if (odd := ~(positions.abs() < 2**53)).any():
        raise InputError(
            f"Line {odd.idxmax():,} of {path} has {lines['position'][odd].iloc[0]!r} where the "
            "position belongs. A .bim has a chromosome, an ID, centimorgans, a position and two "
            "alleles, with no header."
        )
    return described(lines.assign(position=positions.astype(np.int64)))


def flipped(block: Block, columns: Bools) -> Block:
    """Genotypes, with the other allele counted in some columns."""
    values = block.values.copy(order="F")
    values[:, columns] = _FLIPPED[values[:, columns]] if block.packed else 2 - values[:, columns]
    return replace(block, values=values)
