"""Where solutions lie on their path, and their certificates: for regressions and for graphs."""

from typing import Any

from hdreg.base.types import Bools, Floats, Ints
from hdreg.results.labelled import read_only


class Certified:
    """`_raw` is a raw path. `_fitter` has its `parameter` and `tol`."""

    _raw: Any
    _fitter: Any

    def _grid_named(self, parameter: str, asked: str, other: str) -> Floats:
        if (own := self._fitter.parameter) != parameter:
            raise AttributeError(f"This fit is indexed by {own}, and has no {asked}. Use .{other}.")
        return self._raw.grid


class OnePoint(Certified):
    @property
    def lambda_(self) -> float:
        """The penalty, on a path over lambda."""
        return float(self._grid_named("lambda", "lambda_", "t")[0])

    @property
    def t(self) -> float:
        """The time, on a path over t."""
        return float(self._grid_named("t", "t", "lambda_")[0])

    @property
    def kkt(self) -> float:
        """The optimality certificate; NaN for a Linearized Bregman iterate, which has none."""
        return float(self._raw.kkt[0])

    @property
    def converged(self) -> bool:
        """Whether the certificate meets `tol`."""
        return bool(self._raw.converged(self._fitter.tol)[0])


class AllPoints(Certified):
    _handed_out: Any = staticmethod(read_only)

    @property
    def lambdas(self) -> Floats:
        """The penalties, from large to small."""
        return self._handed_out(self._grid_named("lambda", "lambdas", "t"))

    @property
    def t(self) -> Floats:
        """The times, rising, of a Linearized Bregman or Inverse Scale Space path."""
        return self._handed_out(self._grid_named("t", "t", "lambdas"))

    @property
    def kkt(self) -> Floats:
        """The optimality certificate of each point; NaN for Linearized Bregman iterates."""
        return self._handed_out(self._raw.kkt)

    @property
    def converged(self) -> Bools:
        """Which certificates meet `tol`."""
        return self._handed_out(self._raw.converged(self._fitter.tol))

    @property
    def n_iter(self) -> Ints:
        """The solver's steps for each point."""
        return self._handed_out(self._raw.n_iter)

    def __len__(self) -> int:
        return len(self._raw)
