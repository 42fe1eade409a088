"""PLINK 2 genotypes or dosages: a .pgen, with variants in a .pvar and samples in a .psam."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.parallel import check_cancelled
from hdreg.base.stored import stored
from hdreg.base.types import Ints
from hdreg.data.formats.files import FileReader, fingerprint_of, reading, stamp_of
from hdreg.data.formats.reader import Opened, import_extra, tile_for
from hdreg.data.formats.variants import described, family_ids
from hdreg.data.narrow.block import Block

_FAM_FIELDS = ["FID", "IID", "PAT", "MAT", "SEX"]


@stored("PgenFile", kw_only=True)
class PgenFile(FileReader):
    """Dosages of each variant's first alternate allele, which float32 holds exactly.

    `multiallelic` has two rows: the variants with over two alleles, and how many they have.
    """

    multiallelic: Ints
    # Opening reads an index of all the variants, so pgenlib's readers are kept, by process.
    _idle: dict[int, list[Any]] = field(default_factory=dict, init=False, repr=False)

    holds_genotypes = splits_tiles = True

    def read(self, rows: slice, columns: slice) -> Block:
        return self._dosages(rows, np.arange(columns.start, columns.stop))

    def read_some(self, rows: slice, columns: Ints) -> Block:
        check_cancelled()
        self.note_read(self.shape[0], len(columns))  # a variant is decoded whole
        return self._dosages(rows, columns)

    def _dosages(self, rows: slice, columns: Ints) -> Block:
        samples = np.arange(rows.start, rows.stop, dtype=np.uint32)
        values = np.empty((len(columns), len(samples)), np.float32)
        with self._handle() as handle:
            handle.change_sample_subset(None if len(samples) == self.shape[0] else samples)
            try:
                handle.read_dosages_list(columns.astype(np.uint32), values)
            except RuntimeError as error:
                first, last = columns[[0, -1]] + 1
                where = f"variant {last:,}" if first == last else f"variants {first:,} to {last:,}"
                raise InputError(
                    f"{self.name} is truncated or corrupt: pgenlib cannot decode {where} ({error})."
                ) from None
        np.putmask(values, values < 0, np.nan)
        return Block.of(values.T)

    @contextmanager
    def _handle(self) -> Iterator[Any]:
        """A reader that no other thread is using."""
        idle = self._idle.setdefault(os.getpid(), [])
        try:
            handle = idle.pop()
        except IndexError:
            handle = self._open()
        yield handle
        idle.append(handle)

    def _open(self) -> Any:
        (n, p), offsets = self.shape, None
        if self.multiallelic.size:
            counts = np.full(p + 1, 2, np.uintp)
            counts[0], counts[self.multiallelic[0] + 1] = 0, self.multiallelic[1]
            offsets = counts.cumsum()
        try:
            return _pgenlib().PgenReader(os.fsencode(self.name), n, p, allele_idx_offsets=offsets)
        except RuntimeError as error:
            raise InputError(
                f"{self.name} is corrupt, or does not belong with the {n:,} samples of its .psam "
                f"and the {p:,} variants of its .pvar: {_said(error)}"
            ) from None


def open_pgen(path: str) -> Opened:
    fingerprint, stamp = fingerprint_of([path]), stamp_of(path)
    psam, pvar, packed = (Path(path).with_suffix(s) for s in (".psam", ".pvar", ".pvar.zst"))
    families, individuals = _samples(psam)
    lines = _variants(packed if packed.exists() and not pvar.exists() else pvar)
    variants, alleles, loci = described(lines)
    n, p, counts = len(individuals), len(variants), lines["count"].to_numpy()
    reader = PgenFile(
        name=path,
        shape=(n, p),
        dtype="f4",
        tile=tile_for((n, p), (n, 1), 4),
        fingerprint=fingerprint,
        stamp=stamp,
        chromosome_runs=loci.runs(),
        span=loci.span(),
        multiallelic=np.array([np.flatnonzero(counts > 2), counts[counts > 2]]),
    )
    reader.read(slice(0, n), slice(p - 1, p))  # a file that was cut short fails here
    return Opened(reader, variants, family_ids(families, individuals), alleles, loci)


def _pgenlib() -> Any:
    return import_extra("pgenlib", "pgen")


def _said(error: Exception) -> str:
    """pgenlib's message, which may be bytes or empty."""
    said = error.args[0]
    return " ".join((said.decode(errors="replace") if isinstance(said, bytes) else said).split())


def _variants(path: Path) -> pd.DataFrame:
    """The `other` allele of a multiallelic variant lists all that are not counted."""

    def fields(j: int) -> tuple[Any, ...]:
        count = pvar.get_allele_ct(j)
        reference, counted, *others = (pvar.get_allele_code(j, k) for k in range(count))
        texts = (
            pvar.get_variant_chrom(j),
            pvar.get_variant_id(j),
            counted,
            b",".join([reference, *others]),
        )
        return *(t.decode(errors="backslashreplace") for t in texts), pvar.get_variant_pos(j), count

    try:
        with reading(path), _pgenlib().PvarReader(os.fsencode(path)) as pvar:
            lines = list(map(fields, range(pvar.get_variant_ct())))
    except RuntimeError as error:
        raise InputError(
            f"{path} is not a valid .pvar: {_said(error) or 'a line is blank or malformed.'} It "
            "needs the header #CHROM POS ID REF ALT, and then one line a variant, with tabs."
        ) from None
    if not lines:
        raise InputError(f"{path} has no variants.")
    columns = ["chromosome", "name", "counted", "other", "position", "count"]
    return pd.DataFrame(lines, columns=columns)


def _samples(path: Path) -> tuple[list[str], list[str]]:
    """Families and individuals. As in PLINK, a file without a header is a .fam."""
    with reading(path) as file:
        lines = file.read().removeprefix(codecs.BOM_UTF8).splitlines()
    names, families, individuals = _FAM_FIELDS, list[str](), list[str]()
    most = np.inf  # a .fam may have any number of phenotypes
    for number, line in enumerate(lines, 1):
        if not (fields := [text.decode(errors="backslashreplace") for text in line.split()]):
            continue
        if fields[0] in ("#FID", "#IID") and not individuals:
            names, most = [fields[0][1:], *fields[1:]], len(fields)
        elif fields[0].startswith("#"):
            continue
        elif "IID" not in names[:2] or not len(names) <= len(fields) <= most:
            raise InputError(
                f"Line {number:,} of {path} has {len(fields)} fields, for {' '.join(names)}. "
                "A .psam opens with #FID IID or #IID, and has spaces or tabs between its fields."
            )
        else:
            families.append(fields[0] if names[0] == "FID" else "0")
            individuals.append(fields[names.index("IID")])
    if not individuals:
        raise InputError(f"{path} has no samples.")
    return families, individuals
