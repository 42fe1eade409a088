"""Stored cells that stand for others: codes for missing, and the CF conventions' packed numbers."""

import base64
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_VCF_CODES = (-1, -2)


class Decoding(NamedTuple):
    """A cell is `scale * stored + shift` in the type `into`, or NaN if it is one of `codes`.

    Without `into`, cells are as they are stored.
    """

    into: str | None = None
    codes: tuple[float, ...] = ()
    scale: float = 1.0
    shift: float = 0.0
    unsigned: bool = False

    def apply(self, stored: np.ndarray) -> np.ndarray:
        if self.into is None:
            return stored
        signed = self.unsigned and stored.dtype.kind == "i"
        values = (stored.view(stored.dtype.str.replace("i", "u")) if signed else stored).astype(
            self.into
        )
        if (self.scale, self.shift) != (1, 0):
            values *= self.scale
            values += self.shift
        for code in self.codes:
            values[stored == code] = np.nan
        return values

    def with_codes(self, codes: tuple[float, ...], stored: Any) -> "Decoding":
        """The same, with more codes for missing cells of the type `stored`."""
        return self._replace(into=self.into or float_type(stored), codes=(*self.codes, *codes))


def float_type(stored: Any) -> str:
    """The narrowest type that holds these values and NaN."""
    return np.result_type(stored, np.float32).str


def decoding_of(array: Any) -> Decoding:
    """What the attributes of a Zarr array or an HDF5 data set say, as xarray reads them."""
    attrs = getattr(array, "attrs", None)
    if not isinstance(attrs, Mapping):
        return Decoding()
    codes = [code for name in ("_FillValue", "missing_value") for code in _numbers(attrs.get(name))]
    if set(dimensions_of(array)) == {"variants", "samples"}:  # VCF Zarr has codes of its own
        codes += _VCF_CODES * (np.dtype(array.dtype).kind == "i")
    elif "_ARRAY_DIMENSIONS" in attrs:  # where xarray keeps _FillValue in Zarr's version 2
        codes += _numbers(getattr(array, "fill_value", None))
    packing = [np.asarray(attrs[name]) for name in ("scale_factor", "add_offset") if name in attrs]
    unsigned = attrs.get("_Unsigned") in ("true", b"true")
    if not (codes or packing or unsigned):
        return Decoding()
    scale, shift = _numbers(attrs.get("scale_factor", 1)) + _numbers(attrs.get("add_offset", 0))
    into = float_type(np.result_type(array.dtype, *(number.dtype for number in packing)))
    return Decoding(into, tuple(codes), scale, shift, unsigned)


def dimensions_of(array: Any) -> tuple[Any, ...]:
    """The names of a Zarr array's dimensions, in either version of the format."""
    named = getattr(getattr(array, "metadata", None), "dimension_names", None)
    return tuple(named or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _numbers(value: Any) -> list[float]:
    """An attribute's numbers, without NaN. In Zarr's version 3, xarray writes a float as base64."""
    if isinstance(value, str):
        is_base64 = len(value) == 12 and value.endswith("=")
        value = struct.unpack("<d", base64.b64decode(value)) if is_base64 else float(value)
    return [] if value is None else [v for v in np.ravel(value).tolist() if not np.isnan(v)]
