"""The Inference of several imputed data sets."""

from typing import ClassVar

import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.report.coefficients import Coefficients
from hdreg.results.fitted import counted
from hdreg.results.tables.wald import WaldInference


@stored("PooledInference", kw_only=True)
class PooledInference(WaldInference):
    """The Inference that `pool` returns. It adds `fmi`, and predicts by the fits' mean."""

    _headings: ClassVar[dict[str, str]] = {**WaldInference._headings, "fmi": "FMI"}

    _fmi: Floats
    _shown: Bools
    """The rows that some fit's summary lists."""
    _selected: Ints
    _df_resid: int
    _family_name: str
    _heading: tuple[str, ...]

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._family_name

    @property
    def selected(self) -> pd.Index:
        """The columns that any of the fits selected."""
        return self._design.spec.columns[self._selected]

    @property
    def df_resid(self) -> int:
        """The least of the fits' own. The tests have fewer, by the missing information."""
        return self._df_resid

    @property
    def fmi(self) -> pd.Series:
        """The fraction of the information about each coefficient that is missing."""
        return self._series(self._fmi)

    def _coefficients(self, level: int = 1) -> Coefficients:
        coefficients = super()._coefficients(level)
        coefficients.frame["fmi"] = self._fmi
        return coefficients

    def _heading_lines(self) -> list[str]:
        return list(self._heading)

    def _listed(self, level: int) -> Bools:
        found = self._findings
        listed = self._shown | (found.pvalue_adj < self.siglevel)
        return listed | ((found.pvalue < 1) & (level == 2))

    def _legend_lines(self) -> list[str]:
        tests = counted(int((~self._findings.free).sum()), "column")
        return [
            f"Lower, Upper: the {self._confidence()} interval. FMI: the fraction of missing "
            "information.",
            f"Adj. p-value: {WITH_MAX_T[self._adjust]} over {tests}.",
            *self._free_lines(),
        ]
