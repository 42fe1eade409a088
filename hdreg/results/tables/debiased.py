"""The Inference of the debiased lasso."""

from dataclasses import replace

import pandas as pd

from hdreg.base.stored import stored
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.inference.debias.debiasing import DebiasedFit, Debiasing
from hdreg.inference.debias.pilot import Pilot
from hdreg.inference.kinship.whitening import Independent
from hdreg.inference.margins.corrected import DebiasingOptions
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.inference.ordinary import OrdinaryFit
from hdreg.results import labelled
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.ordinary import TableOptions, coefficient_record, ordinary_record
from hdreg.results.tables.record import TableRecord, unpenalised_lines
from hdreg.results.wording import confidence, counted

_TITLE = "Debiased lasso"
_NO_MARGINS = (
    "Margins from a penalised pilot take the rows as independent, and this fit has a kinship. "
    "Use test() for combinations of its coefficients, or fit few enough columns to need no penalty."
)


@stored("DebiasedInference")
class DebiasedInference(Inference):
    """The Inference that `debiased_lasso` returns. It adds `pilot_params`.

    Debiased estimates are not sparse, and together they predict badly. So `selected`, `predict`
    and the residuals are those of the pilot fit. Where no penalty is needed, the two are one.
    """

    @property
    def pilot_params(self) -> pd.Series:
        """The coefficients of the pilot fit, which predictions use."""
        record = self._record
        return pd.Series(record.fitted.coefficients, labelled.term_labels(record.design), copy=True)


def described(record: TableRecord) -> TableRecord:
    """The record with the rows that it lists, its legend and its advice."""
    findings, pilot, listed = record.findings, record.fitted.coefficients, None
    assert pilot is not None
    if len(findings.columns) == len(pilot) and record.named is None:
        listed = (pilot != 0) | (findings.pvalue_adj < record.siglevel)
    tests = counted(int((~findings.free).sum()), "column")
    legend = [
        f"Lower, Upper, p-value: the {confidence(record.siglevel)} interval and the test of that "
        "column alone.",
        f"Adj. p-value: {WITH_MAX_T[record.adjust]} over {tests}.",
    ]
    remedy = "Fewer tests have more power: name terms= in advance, or test sets of columns."
    if record.named is not None:
        remedy = "The intervals show which effects the data still allow."
    return replace(
        record,
        listed=listed,
        shown=("std_error", "pvalue", "pvalue_adj"),
        legend=(*legend, *unpenalised_lines(record.design, findings)),
        remedy=remedy,
    )


def make_debiased_inference(
    design: Design,
    family: Family,
    fit: DebiasedFit,
    options: TableOptions,
    rows: Independent,
    notes: tuple[str, ...],
) -> DebiasedInference:
    """The table from a penalised pilot or penalised scores."""
    method, pilot = fit.method, fit.pilot
    record = coefficient_record(
        design,
        family,
        fit.estimates,
        pilot.coefficients,
        pilot.point.constant,
        options,
        DebiasingOptions.of(method),
        title=_TITLE,
        method=(
            *rows.lines,
            _pilot_line(method, pilot),
            _scores_line(method, int(fit.capped.sum())),
        ),
        notes=notes,
        joint_terms=method.orthogonal,
    )
    if rows.is_whitened:
        (regression,) = record.regressions
        record = replace(record, regressions=(replace(regression, refusal=_NO_MARGINS),))
    return DebiasedInference(described(record))


def make_unpenalised_inference(
    design: Design,
    family: Family,
    fit: OrdinaryFit,
    options: TableOptions,
    rows: Independent,
    *,
    firth: bool,
) -> DebiasedInference:
    """The table of data that need no penalty."""
    estimator = "generalised least squares" if rows.is_whitened else _estimator(family)
    line = f"No penalty is needed: the fit is {estimator}"
    line += ", with Firth's correction for few events" * firth
    record = ordinary_record(
        design, family, fit, options, title=_TITLE, method=(*rows.lines, line), joint_terms=True
    )
    return DebiasedInference(described(record))


def _estimator(family: Family) -> str:
    return "least squares" if family.least_squares else "maximum likelihood"


def _pilot_line(method: Debiasing, pilot: Pilot) -> str:
    if not pilot.is_penalised:
        return f"Pilot: {_estimator(method.family)}"
    freed = len(pilot.problem.free) - len(method.problem.free)
    of_them = f", {freed:,} of them unshrunk" if freed else ""
    return (
        f"Pilot: {'square-root ' * method.family.least_squares}lasso at lambda = "
        f"{pilot.point.grid[0]:.4g}, with {counted(pilot.point.beta.nnz, 'column')}{of_them}; it "
        "makes the predictions"
    )


def _scores_line(method: Debiasing, capped: int) -> str:
    if method.nodewise == 0:
        return "Scores: exact projections, without a penalty"
    kind = "orthogonal" if method.orthogonal else "nodewise"
    stopped = f"; {capped:,} stopped sooner, at half as many columns as rows" if capped else ""
    return f"Scores: {kind}, from square-root lassos at lambda = {method.nodewise:.4g}{stopped}"
