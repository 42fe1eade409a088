"""The Inference of several imputed data sets."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.inference.multiplicity import WITH_MAX_T
from hdreg.inference.pooling import pool_findings
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import FittedModel, TableRecord, unpenalised_lines
from hdreg.results.wording import confidence, counted


@stored("PooledInference")
class PooledInference(Inference):
    """The Inference that `pool` returns. It adds `fmi`, and predicts by the fits' mean.

    `selected` has the columns that any fit selected, and `df_resid` is the least of the fits' own.
    """

    @property
    def fmi(self) -> pd.Series:
        """The fraction of the information about each coefficient that is missing."""
        return self._record.series(self._record.extra["fmi"])


def make_pooled_inference(
    parts: Sequence[TableRecord], siglevel: float, notes: Sequence[str]
) -> PooledInference:
    """One table from those of the imputations, which have the same rows."""
    first, kept = parts[0], [part.regressions for part in parts]
    findings, fmi, adjust = pool_findings(
        [part.findings for part in parts], siglevel=siglevel, adjust=first.adjust, seed=first.seed
    )
    record = TableRecord(
        design=first.design,
        family=first.family,
        response_family=first.response_family,
        title=f"{first.title}, pooled over {len(parts):,} imputations",
        findings=findings,
        siglevel=siglevel,
        seed=first.seed,
        model=_mean_model(parts) if first.has_fitted_values else None,
        labels=first.labels,
        sds=_mean([part.sds for part in parts]),
        is_on_link=first.is_on_link,
        adjust=adjust,
        sandwich=any(part.sandwich for part in parts),
        joint_terms=all(part.joint_terms for part in parts),
        listed=np.any([part.coefficients().listed for part in parts], axis=0),
        named=first.named,
        extra={"fmi": fmi},
        method=tuple(line for line in first.method if all(line in part.method for part in parts)),
        notes=tuple(notes),
        doubts=next((part.doubts for part in parts if part.doubts), ()),
        regressions=tuple(chain(*kept)) if all(kept) else (),
        facts={k: v for k, v in first.facts.items() if all(p.facts.get(k) == v for p in parts)},
    )
    return PooledInference(described(record))


def described(record: TableRecord) -> TableRecord:
    """The record with its legend. It also lists the rows that pooling makes significant."""
    findings = record.findings
    tests = counted(int((~findings.free).sum()), "column" if record.is_of_columns else "row")
    legend = [
        f"Lower, Upper: the {confidence(record.siglevel)} interval. FMI: the fraction of missing "
        "information."
    ]
    if "pvalue_adj" in record.printed_columns:
        legend.append(f"Adj. p-value: {WITH_MAX_T[record.adjust]} over {tests}.")
    return replace(
        record,
        listed=record.coefficients().listed | (findings.pvalue_adj < record.siglevel),
        legend=(*legend, *unpenalised_lines(record.design, findings)),
    )


def _mean(parts: list[Floats | None]) -> Floats | None:
    kept = [part for part in parts if part is not None]
    return np.mean(kept, axis=0) if len(kept) == len(parts) else None


def _mean_model(parts: Sequence[TableRecord]) -> FittedModel:
    return FittedModel(
        np.mean([part.fitted.eta for part in parts], axis=0),
        _mean([part.fitted.coefficients for part in parts]),
        np.unique(np.concatenate([part.selected for part in parts])),
        min(part.df_resid for part in parts),
    )
