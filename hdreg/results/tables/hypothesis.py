"""The result of testing linear hypotheses."""

import math

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.formula import read_hypotheses
from hdreg.inference.hypotheses import linear_tests
from hdreg.report.coefficients import HEADINGS, View
from hdreg.report.tables.cells import format_number, format_pvalue
from hdreg.report.tables.table import Printable, Table
from hdreg.results.tables.record import TableRecord

_COLUMNS = ["estimate", "lower", "upper", "std_error", "pvalue"]


@stored("HypothesisTest")
class HypothesisTest(Printable):
    """Linear hypotheses about a table's coefficients, from its ``test()``.

    Attributes
    ----------
    statistic, pvalue : float
        The F test that all the hypotheses hold.
    df_num, df_denom
        Its degrees of freedom. With an infinite `df_denom`, it is a chi-square over `df_num`.
    siglevel : float
        The chance that one row's interval misses.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.debiased_lasso("y ~ .", hd.datasets.load("diabetes"))
    >>> fit.test("s1 = s2").tidy().hypothesis.tolist()
    ['s1 - s2 = 0']
    """

    statistic: float
    pvalue: float
    df_num: int
    df_denom: float
    siglevel: float
    _rows: pd.DataFrame

    def tidy(self) -> pd.DataFrame:
        """A row a hypothesis: the estimate of its left side, with an interval, and its test."""
        return self._rows.rename_axis("hypothesis").reset_index()

    def summary(self) -> Table:
        """The same as a table, with the joint test under it."""
        denominator = "infinite" if math.isinf(self.df_denom) else f"{round(self.df_denom, 1):,g}"
        footer = [
            f"Estimate, Lower, Upper: the left side and its {100 * (1 - self.siglevel):.10g}% "
            "interval.",
            f"All at once: F = {format_number(self.statistic)} on {self.df_num:,} and "
            f"{denominator} degrees of freedom; p-value {format_pvalue(self.pvalue)}",
        ]
        frame = self._rows[_COLUMNS].rename(columns=HEADINGS)
        return Table(frame, "Linear hypotheses", (), footer, {"p-value": "pvalue"})

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each left side with its interval."""
        from hdreg.report.plots.forest import draw_forest

        return draw_forest(View(self._rows, "Left side", False, ()), ax, "Linear hypotheses")


def run_hypotheses(record: TableRecord, hypotheses: str | list[str]) -> HypothesisTest:
    """`Inference.test`."""
    labels, findings = record.row_names, record.findings
    rows, matrix, constants = read_hypotheses(hypotheses, labels)
    names = [labels[row] for row in rows]
    if (inverted := np.isin(rows, findings.inverted_rows)).any():
        raise InputError(
            f"Wald's test does not hold for {list_some(np.array(names)[inverted])}, so test() "
            "cannot be used. The summary says which test the table gives instead."
        )
    if (lost := np.isinf(findings.errors[0][rows])).any():
        raise InputError(
            f"{list_some(np.array(names)[lost])} could not be assessed, and so cannot be "
            "tested. The summary says why."
        )
    table, statistic, pvalue, df_num, df_denom = linear_tests(
        findings, rows, matrix, constants, siglevel=record.siglevel, sandwich=record.sandwich
    )
    index = [_label(names, *row) for row in zip(matrix, constants, strict=True)]
    frame = pd.DataFrame(table, index)
    return HypothesisTest(statistic, pvalue, df_num, df_denom, record.siglevel, frame)


def _label(names: list[str], factors: Floats, constant: float) -> str:
    """Such as "a - 2*b = 0"."""
    names = [f"({name})" if " = " in name and name[-1] not in ")]" else name for name in names]
    parts = [
        f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else f'{abs(factor):g}*'}{name}"
        for name, factor in zip(names, factors, strict=True)
        if factor
    ]
    left = " ".join(parts)
    return f"{left[2:] if left[0] == '+' else '-' + left[2:]} = {constant + 0:g}"
