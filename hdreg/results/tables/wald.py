"""Tables with standard errors: their covariance, joint tests and simultaneous intervals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.memory import require_memory
from hdreg.base.types import Floats, Ints
from hdreg.formula import read_hypotheses
from hdreg.inference.findings import t_interval, two_sided, wald_test
from hdreg.inference.multiplicity import adjust_pvalues, simultaneous_level
from hdreg.inference.variances import Covariance
from hdreg.results.tables.hypothesis import HypothesisTest, hypothesis_label
from hdreg.results.tables.inference import Inference

_DF_A_TESTED_COLUMN = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class WaldInference(Inference):
    """An Inference whose findings come from `Findings.from_errors`."""

    _headings: ClassVar[dict[str, str]] = {"std_error": "Std. error", **Inference._headings}

    _adjust: str
    _sandwich: bool = False
    """The covariance was estimated from the residuals, and not given by the model."""
    _joint_terms: bool = False
    """`anova` may test a term's columns jointly."""

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A coefficient that cannot be assessed has infinity."""
        return self._series(self._errors[0])

    def cov_params(self, terms: Any = None) -> pd.DataFrame:
        """The covariance of the estimates.

        Parameters
        ----------
        terms : str or list, optional
            The terms or columns to include. By default every row of the table.

        Examples
        --------
        >>> import hdreg as hd
        >>> fit = hd.debiased_lasso("y ~ .", hd.datasets.load("diabetes"))
        >>> fit.cov_params("bmi + bp").round(3)
               bmi     bp
        bmi  0.514 -0.039
        bp  -0.039  0.051
        """
        rows = self._coefficients(3).rows(terms, None, intercept=True)[0]
        require_memory(24 * len(rows) ** 2, "This covariance", "Name fewer terms.")
        labels = self._labels[rows]
        return pd.DataFrame(self._covariance.matrix(rows), labels, labels.copy())

    def test(self, hypotheses: str | list[str]) -> HypothesisTest:
        """Test linear hypotheses about the coefficients, each alone and all at once.

        Parameters
        ----------
        hypotheses : str or list of str
            In patsy's syntax, on the labels of `params`: ``"a = b"``, ``"a + 2*b = 1, c = 0"``.

        Returns
        -------
        HypothesisTest
            With the joint F ``statistic`` and its ``pvalue``, and a row for each hypothesis.

        Examples
        --------
        >>> import hdreg as hd
        >>> fit = hd.debiased_lasso("y ~ .", hd.datasets.load("diabetes"))
        >>> round(fit.test("s1 = 0, s2 = 0").pvalue, 3)
        0.051
        """
        labels = [str(label) for label in self._labels]
        rows, matrix, constants = read_hypotheses(hypotheses, labels)
        (errors, dfs), names = self._errors, [labels[row] for row in rows]
        if (lost := np.isinf(errors[rows])).any():
            raise InputError(
                f"{list_some(np.array(names)[lost])} could not be assessed, and so cannot be "
                "tested. The summary says why."
            )
        covariance = matrix @ self._covariance.matrix(rows) @ matrix.T
        values = matrix @ self._findings.estimate[rows]
        own_df = np.where(matrix != 0, dfs[rows], np.inf).min(axis=1)
        kept = _independent(matrix * errors[rows], constants)
        gaps, df = values - constants, float(own_df.min())
        joint = wald_test(gaps[kept], covariance[np.ix_(kept, kept)], df, estimated=self._sandwich)
        if joint is None:
            raise InputError(
                f"{len(kept):,} hypotheses are too many to test at once on {df:,.0f} degrees of "
                "freedom, or their estimates are collinear. Test fewer."
            )
        se = np.sqrt(np.diag(covariance))
        lower, upper = t_interval(values, se, own_df, self.siglevel)
        table = {"estimate": values, "std_error": se, "lower": lower, "upper": upper}
        index = [hypothesis_label(names, *row) for row in zip(matrix, constants, strict=True)]
        frame = pd.DataFrame(table | {"pvalue": two_sided(gaps, se, own_df)}, index)
        statistic, denominator, pvalue = joint
        return HypothesisTest(statistic, pvalue, len(kept), denominator, self.siglevel, frame)

    @property
    def _errors(self) -> tuple[Floats, Floats]:
        errors, df = self._findings.std_error, self._findings.df
        assert errors is not None
        assert df is not None
        return errors, df

    @property
    def _covariance(self) -> Covariance:
        if self._findings.covariance is None:
            raise InputError(
                "This table has not kept the covariance of its estimates: it is very large, or "
                "was stored by hdreg 0.1. Fit it again, with terms= if it is large."
            )
        return self._findings.covariance

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        return t_interval(self._findings.estimate, *self._errors, siglevel)

    def _simultaneous_interval(self, siglevel: float) -> tuple[Floats, Floats]:
        slopes = self._findings.columns >= 0
        root = self._covariance.root[:, slopes & np.isfinite(self._errors[0])]
        level = simultaneous_level(root, siglevel, self.seed or 0, "auto")
        return t_interval(self._findings.estimate, *self._errors, np.where(slopes, level, siglevel))

    def _term_tests(self) -> pd.DataFrame:
        tests, found = super()._term_tests(), self._findings
        slopes = np.flatnonzero(found.columns >= 0)
        terms = pd.Series(slopes).groupby(self._design.spec.term_of_column[found.columns[slopes]])
        sizes = terms.size()
        tests["test"] = np.where(sizes > 1, "Bonferroni", "t")
        if not self._joint_terms or found.covariance is None or sizes.max() == 1:
            return tests
        for term in sizes.index[sizes > 1]:
            if (pvalue := self._joint_pvalue(terms.get_group(term).to_numpy())) is not None:
                tests.loc[term, ["pvalue", "test"]] = pvalue, "F"
        tested = ~found.free[terms.first()]
        tests["pvalue_adj"] = tests["pvalue"]
        method = "holm" if self._adjust == "maxT" else self._adjust
        tests.loc[tested, "pvalue_adj"] = adjust_pvalues(tests["pvalue"].to_numpy()[tested], method)
        return tests

    def _joint_pvalue(self, rows: Ints) -> float | None:
        """None where a sandwich has too little to estimate so many covariances from."""
        df = float(self._errors[1][rows].min())
        if self._sandwich and df < _DF_A_TESTED_COLUMN * len(rows):
            return None
        covariance = self._covariance.matrix(rows)
        joint = wald_test(self._findings.estimate[rows], covariance, df, estimated=self._sandwich)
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
