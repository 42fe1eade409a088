"""What every regression result has, what those of a solver add, and the words for them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hdreg.families import Family
from hdreg.formula import Design
from hdreg.report.tables.table import Printable
from hdreg.results import labelled
from hdreg.results.wording import counted, heading_lines  # noqa: F401


@dataclass(frozen=True, eq=False)
class Described(Printable, ABC):
    """A result on one design."""

    _design: Design

    @property
    @abstractmethod
    def _family(self) -> Family: ...

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a fit to ``(X, y)``."""
        return self._design.spec.formula

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._family.name

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self._design.problem.n

    def model_matrix(self, data: Any, *, unseen: str = "error") -> pd.DataFrame:
        """The design matrix of some data, with a column for each coefficient.

        Parameters
        ----------
        data : DataFrame, dict or array
            Rows in the form that the fit was given. Incomplete rows become NaN.
        unseen : {"error", "reference", "average"}
            What stands in for a level that the fit did not see.
        """
        return labelled.model_matrix(self._design, data, unseen)

    def _heading_lines(self) -> list[str]:
        return heading_lines(self._design, self._family)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inferred(Described):
    """A result that has a family, but no fitter."""

    _response: Family

    @property
    def _family(self) -> Family:
        return self._response
