"""The Inference of the debiased lasso."""

import numpy as np
import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Bools, Ints, Progress
from hdreg.formula import Design
from hdreg.inference.debias.debiasing import Corrections, Debiasing
from hdreg.inference.debias.pilot import Pilot
from hdreg.inference.findings import Findings
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.results import labelled
from hdreg.results.fitted import counted
from hdreg.results.tables.wald import WaldInference


@stored("DebiasedInference", kw_only=True)
class DebiasedInference(WaldInference):
    """The Inference that `debiased_lasso` returns. It adds `pilot_params`.

    Debiased estimates are not sparse, and together they predict badly. So `selected`, `predict`
    and the residuals are those of the pilot fit.
    """

    @property
    def pilot_params(self) -> pd.Series:
        """The coefficients of the pilot fit, which predictions use."""
        return pd.Series(self._predictor, labelled.term_labels(self._design), copy=True)

    @property
    def _is_whole(self) -> bool:
        return int((self._findings.columns >= 0).sum()) == len(self._slopes)

    def _listed(self, level: int) -> Bools:
        found = self._findings
        if not self._is_whole or self._named is not None:
            return np.ones(len(found.columns), dtype=bool)
        listed = (self.pilot_params.to_numpy() != 0) | (found.pvalue_adj < self.siglevel)
        return listed | ((found.pvalue < 1) & (level == 2))

    def _legend_lines(self) -> list[str]:
        tests = counted(int((~self._findings.free).sum()), "column")
        lines = [
            f"Lower, Upper, p-value: the {self._confidence()} interval and the test of that column "
            "alone.",
            f"Adj. p-value: {WITH_MAX_T[self._adjust]} over {tests}.",
        ]
        if not self._listed(1).all():
            lines.append(
                "Level 1 lists the pilot's columns, the significant ones and the best three."
            )
        return lines + self._free_lines()

    def _more_power(self) -> str:
        if self._named is not None:
            return "The intervals show which effects the data still allow."
        return "Fewer tests have more power: name terms= in advance, or try hierarchical_test."


def make_debiased_inference(
    design: Design,
    method: Debiasing,
    pilot: Pilot,
    columns: Ints,
    found: Corrections,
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
    findings = Findings.from_errors(
        columns,
        (columns < 0) | np.isin(columns, design.problem.free),
        start[columns + design.problem.intercept] + found.step,
        found.se,
        found.df,
        found.covariance,
        siglevel=siglevel,
        adjust=adjust,
        seed=seed,
        progress=progress,
    )
    return DebiasedInference._build(
        design,
        method.family,
        findings,
        start,
        _title="Debiased lasso",
        siglevel=siglevel,
        seed=seed,
        _method=(
            _pilot_line(method, pilot),
            _scores_line(method, found),
            f"Standard errors: {method.variance.label}",
        ),
        _notes=notes,
        _named=named,
        _adjust=adjust,
        _sandwich=method.variance.kind != "classical",
        _joint_terms=method.orthogonal,
    )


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


def _scores_line(method: Debiasing, found: Corrections) -> str:
    if method.nodewise == 0:
        return "Scores: exact projections, without a penalty"
    capped, kind = int(found.capped.sum()), "orthogonal" if method.orthogonal else "nodewise"
    stopped = f"; {capped:,} stopped sooner, at half as many columns as rows" if capped else ""
    return f"Scores: {kind}, from square-root lassos at lambda = {method.nodewise:.4g}{stopped}"
