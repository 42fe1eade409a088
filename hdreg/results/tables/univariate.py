"""The Inference of marginal tests."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from hdreg.base.calls import forwarding
from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.formula import Design
from hdreg.inference.findings import Findings
from hdreg.inference.kinship.control import control_lines
from hdreg.inference.marginal.scan import Scan, Scanned
from hdreg.inference.multiplicity import ADJUSTMENTS, adjust_pvalues
from hdreg.report.coefficients import ViewKeywords, ViewOptions, estimate_heading
from hdreg.report.plots import scans
from hdreg.report.tables.table import Table
from hdreg.results.tables import drawing, printing
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import TableRecord
from hdreg.results.tables.rows import is_small
from hdreg.results.wording import confidence, counted

_QUESTION = (
    "Marginal tests: unlike in a conditional table, a column that only correlates with a cause "
    "is significant too."
)
_MOST_LISTED, _FEWEST_FOR_INFLATION = 20, 100
_MOST_LEADS = 5


@stored("WideTerms")
class WideTerms:
    """The columns of each term that was fitted whole, and its Wald test's p-value or NaN."""

    columns: tuple[Ints, ...]
    pvalues: Floats


@stored("UnivariateInference")
class UnivariateInference(Inference):
    """The Inference that `univariate_test` returns. It adds `inflation`.

    Each row comes from a model of its own, so nothing predicts, and there is no covariance.
    """

    @property
    def inflation(self) -> float:
        """The genomic inflation factor: the median chi-square statistic over its null value."""
        return _inflation(self._record.findings)

    def anova(self) -> pd.DataFrame:
        """Test each factor or spline as a whole, and each other column alone.

        Returns
        -------
        DataFrame
            With the number of columns ``df``, ``pvalue``, ``pvalue_adj`` over these rows, and
            ``test``: an F test, or Bonferroni's where a level is too rare for that.
        """
        record, wide = self._record, self._record.details
        findings, spec = record.findings, record.design.spec
        labels, pvalues = (
            record.row_labels.to_numpy(dtype=object, copy=True),
            findings.pvalue.copy(),
        )
        sizes, kept = np.isfinite(findings.errors[0]).astype(int), np.ones(len(labels), dtype=bool)
        tests = np.full(len(labels), "t", dtype=object)
        tests[findings.inverted_rows] = "saddlepoint"
        for columns, joint in zip(wide.columns, wide.pvalues, strict=True):
            first, *others = rows = findings.columns.searchsorted(columns)
            kept[others], sizes[first] = False, sizes[rows].sum()
            labels[first] = spec.terms[spec.term_of_column[columns[0]]]
            least = min(pvalues[rows].min() * max(sizes[first], 1), 1)
            pvalues[first], tests[first] = (
                (least, "Bonferroni") if np.isnan(joint) else (joint, "F")
            )
        adjusted, counts = np.ones(len(labels)), kept & (sizes > 0)
        adjusted[counts] = adjust_pvalues(pvalues[counts], record.adjust)
        table = {"df": sizes, "pvalue": pvalues, "pvalue_adj": adjusted, "test": tests}
        return pd.DataFrame(table, pd.Index(labels, name="term"))[kept]

    @forwarding(ViewOptions)
    def tidy(self, level: int = 3, **shown: Unpack[ViewKeywords]) -> pd.DataFrame:
        """As for any table. Variants add ``chromosome``, ``position``, ``counted`` and ``other``.

        The arguments are those of `summary`.
        """
        frame, variants = super().tidy(level, **shown), self._record.design.spec.variants
        if variants is None:
            return frame
        return frame.join(variants.astype({"position": "Int64"}), on="term")

    @forwarding(ViewOptions)
    def summary(self, level: int = 1, **shown: Unpack[ViewKeywords]) -> Table:
        """The table of tests. One of up to 30 columns has every row.

        Parameters
        ----------
        level : {1, 2, 3}
            For a larger table. 1 lists the significant columns, of which at most 20 unless `top`
            is given. 2 lists all that are estimable, and 3 all.
        terms : str or list, optional
            Show just these terms or columns, whatever the level.
        top : int, optional
            Keep this many of the level's rows: those with the smallest p-values.
        """
        options, record = ViewOptions(**shown), self._record
        if level == 1 and not options.picks_rows and not is_small(record):
            options = options._replace(top=_MOST_LISTED)
        return _for_scans(record, printing.summary(record, level, options))

    def _interval(self, siglevel: float) -> tuple[Floats, Floats]:
        findings = self._record.findings
        return replace(findings, estimate=np.nan_to_num(findings.estimate)).interval(siglevel)

    def _brief(self) -> Table:
        record, table = self._record, super()._brief()
        model = [line for line in record.method if not line.startswith("Standard errors")]
        header = [*table.header, *model]
        return _for_scans(record, replace(table, header=header))

    @forwarding(ViewOptions)
    def plot(
        self, which: Any = None, *, ax: Axes | None = None, **shown: Unpack[ViewKeywords]
    ) -> Any:
        """Draw the tests.

        Parameters
        ----------
        which : str, int or list, optional
            ``"manhattan"``, along the genome for a PLINK file and else in the columns' order;
            ``"qq"``, with the inflation factor; ``"volcano"``; or ``"coefficients"``. Without any
            argument, the first three are drawn in one figure.
        ax : matplotlib Axes, optional
        standardized, exponentiate
            The scale of the volcano and of the coefficients.
        terms, top
            The coefficients to draw.

        Returns
        -------
        matplotlib Axes
            For a list, an array of them. For the whole figure, those of the Manhattan plot.
        """
        options = ViewOptions(**shown)
        if which is None and not options.given():
            if ax is None:
                return super().plot(["manhattan", "qq", "volcano"])[0]
            which = "manhattan"
        return super().plot(which, ax=ax, **shown)

    def _plots(self) -> dict[str, drawing.Plot]:
        own = {
            "manhattan": drawing.Plot(_draw_manhattan, wide=True),
            "qq": drawing.Plot(_draw_quantiles),
            "volcano": drawing.Plot(_draw_volcano, scaled=True),
        }
        return own | super()._plots()


def make_univariate_inference(
    design: Design, scan: Scan, scanned: Scanned, adjust: str, lines: tuple[str, ...]
) -> UnivariateInference:
    """`lines` say how related rows were treated."""
    findings, problem, names = scanned.findings, design.problem, design.spec.columns
    known, siglevel = np.isfinite(findings.errors[0]), scan.siglevel
    legend = [
        f"Lower, Upper: the {confidence(siglevel)} interval of that column alone.",
        f"Adj. p-value: {ADJUSTMENTS[adjust]} over {counted(int(known.sum()), 'column')}.",
    ]
    if scan.wide:
        legend.append("A factor's or a spline's columns are fitted together. anova() tests them.")
    notes = []
    if scanned.excess >= 1.05:
        notes.append(
            f"A sandwich over rows and their close relatives raised the mixed model's variances by "
            f"up to {scanned.excess - 1:.0%}."
        )
    if not known.all():
        notes.append(
            f"Not estimable: {counted(int((~known).sum()), 'column')}, constant (monomorphic) or "
            f"collinear with the unpenalised terms: {list_some(names[findings.columns[~known]])}."
        )
    adjusted = list_some(names[problem.free]) if len(problem.free) else "no other column"
    record = TableRecord(
        design=replace(design, problem=problem.outcomes(np.arange(problem.n)), inputs=None),
        family=scan.family,
        title="Univariate tests",
        findings=findings,
        siglevel=siglevel,
        seed=scan.seed,
        sds=scanned.sds,
        adjust=adjust,
        sandwich=scan.variance.kind != "classical",
        listed=findings.pvalue_adj < siglevel,
        shown=("std_error",) * (design.spec.variants is None) + ("pvalue", "pvalue_adj"),
        method=(
            f"Adjusted for: {adjusted}",
            *lines,
            *control_lines(scanned.control, is_largest=True),
            f"Standard errors: {_errors_label(scan)}",
            *[f"P-values: randomised, with seed {scan.seed}"] * (scan.seed is not None),
            *_inflation_lines(findings),
        ),
        legend=tuple(legend),
        notes=tuple(notes),
        doubts=tuple(_unadjusted(design, findings)),
        details=WideTerms(tuple(scan.wide), scanned.joint),
    )
    return UnivariateInference(record)


def _for_scans(record: TableRecord, table: Table) -> Table:
    """With the p-values' exponents, each variant's place and counted allele, and the lead ones."""
    frame, variants, lines = table.frame, record.design.spec.variants, [_QUESTION]
    if variants is not None:
        own = variants.loc[frame.index]
        places = [
            "" if np.isnan(at) else f"{name}:{at:.0f}" if at > 0 else name
            for name, at in zip(own["chromosome"], own["position"], strict=True)
        ]
        frame = pd.concat([own[[]].assign(Locus=places, Allele=own["counted"]), frame], axis=1)
        lines = [*_lead_variants(record, variants), *lines]
    formats = {name: kind.replace("pvalue", "tail") for name, kind in table.formats.items()}
    return replace(table, frame=frame, formats=formats, footer=[*lines, *table.footer])


def _lead_variants(record: TableRecord, variants: pd.DataFrame) -> list[str]:
    """The strongest of each chromosome with a finding, which one peak's rows would hide."""
    findings = record.findings
    rows = np.flatnonzero(findings.pvalue_adj < record.siglevel)
    ranked = findings.columns[rows[np.argsort(findings.pvalue[rows], kind="stable")]]
    leads = variants["chromosome"].iloc[ranked].dropna().drop_duplicates()
    named = ", ".join(f"{label} ({name})" for label, name in leads.iloc[:_MOST_LEADS].items())
    more = f" and {len(leads) - _MOST_LEADS} more" * (len(leads) > _MOST_LEADS)
    return [f"Lead variants by chromosome: {named}{more}."] if len(leads) > 1 else []


def _errors_label(scan: Scan) -> str:
    variance, problem = scan.variance, scan.problem
    if variance.kind == "classical" or variance.is_textbook:
        return variance.label
    is_binary = scan.family.response == "binary" and problem.weights is None
    label = "from the likelihood" if is_binary and not variance.ways else variance.label
    firth = "" if scan.family.least_squares else " and Firth's estimates"
    return f"{label}; saddlepoint p-values{firth} guard rare columns"


def _unadjusted(design: Design, findings: Findings) -> list[str]:
    """Covariates beside a PLINK file were most likely meant to be adjusted for."""
    variants = design.spec.variants
    if variants is None:
        return []
    others = findings.columns[variants["position"].isna().to_numpy()[findings.columns]]
    names = list_some(design.spec.columns[others])
    advice = f"Tested, and not adjusted for: {names}. Name covariates in unpenalized=."
    return [advice] if len(others) else []


def _inflation(findings: Findings) -> float:
    pvalues = findings.pvalue[np.isfinite(findings.errors[0])]
    if not len(pvalues):
        return np.nan
    return float(special.chdtri(1, np.median(pvalues)) / special.chdtri(1, 0.5))


def _inflation_lines(findings: Findings) -> list[str]:
    has_many = np.isfinite(findings.errors[0]).sum() >= _FEWEST_FOR_INFLATION
    return [f"Inflation factor of the median test: {_inflation(findings):.3f}"] * int(has_many)


def _points(record: TableRecord, rows: Ints) -> scans.Points:
    if not len(rows):
        raise InputError("No column is estimable, so there is nothing to draw.")
    findings = record.findings
    rule = f"{record.adjust.replace('none', 'unadjusted')}, {100 * record.siglevel:g}%"
    labels = record.design.spec.columns[findings.columns[rows]]
    significant = findings.pvalue_adj[rows] < record.siglevel
    return scans.Points(findings.pvalue[rows], labels, significant, rule, len(_estimable(record)))


def _estimable(record: TableRecord) -> Ints:
    return np.flatnonzero(np.isfinite(record.findings.errors[0]))


def _draw_manhattan(record: TableRecord, ax: Axes | None, _: ViewOptions) -> Axes:
    rows, variants = _estimable(record), record.design.spec.variants
    if variants is not None:
        variants = variants[["chromosome", "position"]].iloc[record.findings.columns[rows]]
        placed = (variants["position"] > 0).to_numpy()  # PLINK writes 0 or less for unknown
        rows, variants = (rows[placed], variants[placed]) if placed.any() else (rows, None)
    ax = scans.plot_manhattan(_points(record, rows), variants, ax)
    if unplaced := len(_estimable(record)) - len(rows):
        ax.set_xlabel(f"{ax.get_xlabel()} (not drawn: {unplaced:,} without a position)")
    return ax


def _draw_quantiles(record: TableRecord, ax: Axes | None, _: ViewOptions) -> Axes:
    points = _points(record, _estimable(record))
    return scans.plot_pvalue_quantiles(points, _inflation(record.findings), ax)


def _draw_volcano(record: TableRecord, ax: Axes | None, options: ViewOptions) -> Axes:
    rows, estimates = _estimable(record), record.findings.estimate
    heading = estimate_heading(record.family, options.standardized, options.exponentiate)
    if options.standardized and record.sds is not None:
        estimates = estimates * record.sds
    points = _points(record, rows)
    return scans.plot_volcano(points, estimates[rows], heading, options.exponentiate, ax)
