"""The Inference of the debiased lasso."""

from dataclasses import replace

import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Ints, Progress
from hdreg.formula import Design
from hdreg.inference.debias.debiasing import Corrections, Debiasing
from hdreg.inference.debias.findings import debiased_findings
from hdreg.inference.debias.pilot import Pilot
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.results import labelled
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import TableRecord, unpenalised_lines
from hdreg.results.wording import confidence, counted


@stored("DebiasedInference")
class DebiasedInference(Inference):
    """The Inference that `debiased_lasso` returns. It adds `pilot_params`.

    Debiased estimates are not sparse, and together they predict badly. So `selected`, `predict`
    and the residuals are those of the pilot fit.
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
    if listed is not None and not listed.all():
        legend.append("Level 1 lists the pilot's columns, the significant ones and the best three.")
    remedy = "Fewer tests have more power: name terms= in advance, or try hierarchical_test."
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
    method: Debiasing,
    pilot: Pilot,
    columns: Ints,
    corrections: Corrections,
    *,
    named: Ints | None,
    siglevel: float,
    adjust: str,
    seed: int | None,
    notes: tuple[str, ...],
    progress: Progress,
) -> DebiasedInference:
    """The table of `columns`, where -1 is the intercept."""
    start = labelled.stacked(design, pilot.point)[:, 0]
    findings = debiased_findings(
        design.problem,
        start,
        columns,
        corrections,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        progress=progress,
    )
    record = TableRecord.of_columns(
        design,
        method.family,
        findings,
        start,
        title="Debiased lasso",
        siglevel=siglevel,
        seed=seed,
        method=(
            _pilot_line(method, pilot),
            _scores_line(method, corrections),
            f"Standard errors: {method.variance.label}",
        ),
        notes=notes,
        named=named,
        adjust=adjust,
        sandwich=method.variance.kind != "classical",
        joint_terms=method.orthogonal,
    )
    return DebiasedInference(described(record))


def _pilot_line(method: Debiasing, pilot: Pilot) -> str:
    least_squares = method.family.least_squares
    if not pilot.is_penalised:
        return f"Pilot: {'least squares' if least_squares else 'maximum likelihood'}"
    freed = len(pilot.problem.free) - len(method.problem.free)
    of_them = f", {freed:,} of them unshrunk" if freed else ""
    return (
        f"Pilot: {'square-root ' * least_squares}lasso at lambda = {pilot.point.grid[0]:.4g}, with "
        f"{counted(pilot.point.beta.nnz, 'column')}{of_them}; it makes the predictions"
    )


def _scores_line(method: Debiasing, corrections: Corrections) -> str:
    if method.nodewise == 0:
        return "Scores: exact projections, without a penalty"
    capped, kind = int(corrections.capped.sum()), "orthogonal" if method.orthogonal else "nodewise"
    stopped = f"; {capped:,} stopped sooner, at half as many columns as rows" if capped else ""
    return f"Scores: {kind}, from square-root lassos at lambda = {method.nodewise:.4g}{stopped}"
