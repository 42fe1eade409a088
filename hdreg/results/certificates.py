"""Where solutions lie on their path, and their certificates: for regressions and for graphs.

The record has a `raw` path, and a `fitter` with its `parameter` and `tol`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from hdreg.base.types import Bools, Floats, Ints
from hdreg.results.labelled import read_only
from hdreg.results.result import only_if

M = TypeVar("M")


def indexed_by(parameter: str, otherwise: str) -> Callable[[M], M]:
    """For a member of paths over "lambda" or "t" alone. The others have the member `otherwise`."""
    other = "t" if parameter == "lambda" else "lambda"
    return only_if(
        lambda record: record.fitter.parameter == parameter,
        f"This fit is indexed by {other}, and has no {parameter}. Use .{otherwise}.",
    )


class OnePoint:
    _record: Any

    @indexed_by("lambda", "t")
    @property
    def lambda_(self) -> float:
        """The penalty, on a path over lambda."""
        return float(self._record.raw.grid[0])

    @indexed_by("t", "lambda_")
    @property
    def t(self) -> float:
        """The time, on a path over t."""
        return float(self._record.raw.grid[0])

    @property
    def kkt(self) -> float:
        """The optimality certificate; NaN for a Linearized Bregman iterate, which has none."""
        return float(self._record.raw.kkt[0])

    @property
    def converged(self) -> bool:
        """Whether the certificate meets `tol`."""
        return bool(self._record.raw.converged(self._record.fitter.tol)[0])


class AllPoints:
    _record: Any
    _handed_out: Any = staticmethod(read_only)

    @indexed_by("lambda", "t")
    @property
    def lambdas(self) -> Floats:
        """The penalties, from large to small."""
        return self._handed_out(self._record.raw.grid)

    @indexed_by("t", "lambdas")
    @property
    def t(self) -> Floats:
        """The times, rising, of a Linearized Bregman or Inverse Scale Space path."""
        return self._handed_out(self._record.raw.grid)

    @property
    def kkt(self) -> Floats:
        """The optimality certificate of each point; NaN for Linearized Bregman iterates."""
        return self._handed_out(self._record.raw.kkt)

    @property
    def converged(self) -> Bools:
        """Which certificates meet `tol`."""
        return self._handed_out(self._record.raw.converged(self._record.fitter.tol))

    @property
    def n_iter(self) -> Ints:
        """The solver's steps for each point."""
        return self._handed_out(self._record.raw.n_iter)

    def __len__(self) -> int:
        return len(self._record.raw)
