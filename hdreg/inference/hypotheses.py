"""Wald tests of several rows of a table at once: linear hypotheses, and whole terms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError
from hdreg.base.types import Floats, Ints
from hdreg.inference.findings import Findings, t_interval, two_sided, wald_test
from hdreg.inference.multiplicity import adjust_pvalues

_DF_A_TESTED_COLUMN = 4


class LinearTests(NamedTuple):
    """Each hypothesis' left side with its test, and the F test of them all."""

    table: dict[str, Floats]
    statistic: float
    pvalue: float
    df_num: int
    df_denom: float


def linear_tests(
    findings: Findings,
    rows: Ints,
    matrix: Floats,
    constants: Floats,
    *,
    siglevel: float,
    sandwich: bool,
) -> LinearTests:
    """Test `matrix @ estimate[rows] = constants`. The findings must have their covariance."""
    errors, dfs = findings.errors
    assert findings.covariance is not None
    covariance = matrix @ findings.covariance.matrix(rows) @ matrix.T
    values = matrix @ findings.estimate[rows]
    own_df = np.where(matrix != 0, dfs[rows], np.inf).min(axis=1)
    kept = _independent(matrix * errors[rows], constants)
    gaps, df = values - constants, float(own_df.min())
    joint = wald_test(gaps[kept], covariance[np.ix_(kept, kept)], df, estimated=sandwich)
    if joint is None:
        raise InputError(
            f"{len(kept):,} hypotheses are too many to test at once on {df:,.0f} degrees of "
            "freedom, or their estimates are collinear. Test fewer."
        )
    se = np.sqrt(np.diag(covariance))
    lower, upper = t_interval(values, se, own_df, siglevel)
    table = {"estimate": values, "std_error": se, "lower": lower, "upper": upper}
    statistic, denominator, pvalue = joint
    table["pvalue"] = two_sided(gaps, se, own_df)
    return LinearTests(table, statistic, pvalue, len(kept), denominator)


def term_tests(
    findings: Findings, term_of_column: Ints, *, adjust: str, joint: bool, sandwich: bool
) -> pd.DataFrame:
    """A test of each term, by its position: an F test if `joint` allows, or else Bonferroni's."""
    slopes = np.flatnonzero(findings.columns >= 0)
    term = term_of_column[findings.columns[slopes]]
    single, adjusted = (
        pd.Series(p[slopes]).groupby(term) for p in (findings.pvalue, findings.pvalue_adj)
    )
    least = np.minimum(single.min() * single.count(), 1)
    tests = pd.DataFrame({"pvalue": least, "pvalue_adj": np.maximum(adjusted.min(), least)})
    terms = pd.Series(slopes).groupby(term)
    sizes = terms.size()
    tests["test"] = np.where(sizes > 1, "Bonferroni", "t")
    if not joint or findings.covariance is None or sizes.max() == 1:
        return tests
    for wide in sizes.index[sizes > 1]:
        pvalue = _joint_pvalue(findings, terms.get_group(wide).to_numpy(), sandwich)
        if pvalue is not None:
            tests.loc[wide, ["pvalue", "test"]] = pvalue, "F"
    tested = ~findings.free[terms.first()]
    tests["pvalue_adj"] = tests["pvalue"]
    method = "holm" if adjust == "maxT" else adjust
    tests.loc[tested, "pvalue_adj"] = adjust_pvalues(tests["pvalue"].to_numpy()[tested], method)
    return tests


def _joint_pvalue(findings: Findings, rows: Ints, sandwich: bool) -> float | None:
    """None where Wald's test fails, or a sandwich has too little for so many covariances."""
    df = float(findings.errors[1][rows].min())
    if findings.covariance is None or np.isin(rows, findings.inverted_rows).any():
        return None
    if sandwich and df < _DF_A_TESTED_COLUMN * len(rows):
        return None
    covariance = findings.covariance.matrix(rows)
    joint = wald_test(findings.estimate[rows], covariance, df, estimated=sandwich)
    return None if joint is None else joint[2]


def _independent(matrix: Floats, constants: Floats) -> Ints:
    """The hypotheses that do not follow from earlier ones."""
    lengths = np.linalg.norm(matrix, axis=1)
    unit, constants = matrix / lengths[:, None], constants / lengths
    kept: list[int] = []
    for row in range(len(unit)):
        mix = np.linalg.lstsq(unit[kept].T, unit[row], rcond=None)[0]
        if np.linalg.norm(unit[row] - mix @ unit[kept]) > 1e-8:
            kept.append(row)
        elif abs(constants[row] - mix @ constants[kept]) > 1e-8 * (1 + np.abs(constants).max()):
            raise InputError(f"Hypothesis {row + 1} contradicts the earlier ones. Leave it out.")
    return np.array(kept)
