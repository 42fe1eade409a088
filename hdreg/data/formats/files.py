"""Files that are opened read-only for each read, and must not change in between."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hdreg.base.errors import InputError
from hdreg.base.types import Ints
from hdreg.data.formats.reader import ATTACH, Reader
from hdreg.data.narrow.block import Block

_SAMPLES, _SAMPLE_BYTES = 64, 2**14


@contextmanager
def reading(path: str | Path) -> Iterator[Any]:
    """The open file. A fault of the system's becomes an InputError that names it."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe would wait for ever
            raise InputError(f"{path} is not a regular file.")
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def files_under(path: str) -> list[Path]:
    """A file, or a folder's files without those that browsers and writers leave beside data."""
    root = Path(path)
    if not root.is_dir():
        return [root]
    files = []
    for folder, folders, names in os.walk(root, followlinks=True):
        folders[:] = filter(_is_data, folders)
        files += [Path(folder, name) for name in filter(_is_data, names)]
    return sorted(files)


def _is_data(name: str) -> bool:
    is_stray = name.startswith((".", "_")) or name in ("Thumbs.db", "desktop.ini")
    return not is_stray or name in (".zarray", ".zattrs")


def stamp_of(path: str) -> tuple[int, int]:
    """The size of a file or a folder's files, and the time of their last change."""
    stats = [file.stat() for file in files_under(path)]
    return sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0)


def sampled_places(size: int, count: int = _SAMPLES) -> list[slice]:
    """Evenly spaced runs of bytes: by default a megabyte, or all of a smaller file."""
    starts = np.unique(np.linspace(0, max(size - _SAMPLE_BYTES, 0), count, dtype=np.int64))
    return [slice(start, min(start + _SAMPLE_BYTES, size)) for start in starts.tolist()]


def fingerprint_of(paths: Iterable[str | Path], count: int = _SAMPLES) -> str:
    """A hash of the files' sizes and of `count` runs of bytes in each."""
    digest = hashlib.sha256()
    for path in paths:
        with reading(path) as file:
            size = file.seek(0, os.SEEK_END)
            digest.update(str(size).encode())
            for place in sampled_places(size, count):
                file.seek(place.start)
                digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()


def digest_of(path: str) -> str:
    """A hash of some of every chunk's file in a folder."""
    files = [f for f in files_under(path) if f.name not in (".zarray", ".zattrs", "zarr.json")]
    return fingerprint_of(files, min(_SAMPLES, max(_SAMPLES**2 // max(len(files), 1), 1)))


@dataclass(frozen=True, eq=False, kw_only=True)
class FileReader(Reader):
    """`name` is the absolute path of a file or a folder."""

    stamp: tuple[int, int]

    def check(self) -> None:
        try:
            stamp = stamp_of(self.name)
        except OSError:
            raise InputError(f"This needs {self.name}, which is missing. {ATTACH}") from None
        if stamp != self.stamp:
            raise InputError(f"{self.name} has changed since it was opened. {ATTACH}")


@dataclass(frozen=True, eq=False, kw_only=True)
class RawReader(FileReader):
    """Lines of cells one after another from `offset`: columns, or rows if `by_row`.

    It reads and never maps, so a file that is cut short in a pass gives an error, not a signal.
    """

    offset: int
    by_row: bool = False

    splits_tiles = True

    @property
    def line_length(self) -> int:
        return (self.shape[0] + 3) // 4 if self.packed else self.shape[self.by_row]

    def read(self, rows: slice, columns: slice) -> Block:
        n = rows.stop - rows.start
        if self.by_row:
            return self.block_of(self._lines(np.arange(rows.start, rows.stop), columns))
        cells = slice(rows.start // 4, (rows.stop + 3) // 4) if self.packed else rows
        values = self._lines(np.arange(columns.start, columns.stop), cells).T
        return Block(values, n, packed=True) if self.packed else self.block_of(values)

    def gather(self, columns: Ints) -> Block:
        if self.by_row:
            return super().gather(columns)
        self.check()
        self.note_read(self.shape[0], len(columns))
        values = self._lines(columns, slice(0, self.line_length)).T
        return Block(values, self.shape[0], packed=True) if self.packed else self.block_of(values)

    def _lines(self, lines: Ints, cells: slice) -> np.ndarray:
        out = np.empty((len(lines), cells.stop - cells.start), self.dtype)
        is_one_run = out.shape[1] == self.line_length and lines[-1] - lines[0] == len(lines) - 1
        is_one_run = is_one_run and out.nbytes <= 2**26  # or Ctrl-C would have to wait
        targets = out.view(np.uint8).reshape(1 if is_one_run else len(lines), -1)
        with reading(self.name) as file:
            for line, target in zip(lines.tolist(), targets, strict=False):
                file.seek(self.offset + (line * self.line_length + cells.start) * out.itemsize)
                if file.readinto(target) != len(target):
                    raise InputError(f"{self.name} is truncated: it was cut short while in use.")
        return out


def require_size(path: str, size: int, expected: int, reason: str) -> None:
    """Refuse a file of another size than `reason`, such as "its header", calls for."""
    if size != expected:
        fault = "truncated" if size < expected else "too long"
        raise InputError(
            f"{path} is {fault}, or does not belong with {reason}: it has {size:,} bytes, "
            f"and should have {expected:,}."
        )
