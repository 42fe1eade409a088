"""A table's margins, and the intervals of its predictions."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdreg.base.checks import check_choice, check_number
from hdreg.base.errors import InputError, list_some, warn
from hdreg.base.types import Floats
from hdreg.data.store import as_dense
from hdreg.formula import NewRows
from hdreg.inference.findings import Findings, t_interval
from hdreg.inference.margins.bounded import within
from hdreg.inference.margins.scales import Link, scale_of
from hdreg.inference.pooling import pool_findings, rubins_rules
from hdreg.results.margins.grid import Question, outcomes
from hdreg.results.margins.regression import Regression
from hdreg.results.tables.record import NO_REGRESSION, TableRecord
from hdreg.results.wording import confidence

_ROWS_AT_ONCE = 256


def margins_record(record: TableRecord, question: Question) -> TableRecord:
    """The answer from each regression, pooled by Rubin's rules if there are several."""
    grid, level = question.grid, record.siglevel
    answers = [evaluation.margins(question.blocks) for evaluation in question.evaluations]
    parts = [
        Findings.of_estimands(*own[:3], siglevel=level, allowance=own.allowance) for own in answers
    ]
    findings = parts[0]
    if len(parts) > 1:
        findings = pool_findings(parts, siglevel=level, adjust="none", seed=None)[0]
    labels, notes, first = grid.frame.index, list(grid.notes), question.evaluations[0]
    on_scale = ""
    if (bounds := first.bounds(question.blocks[0])) is not None:
        findings = within(findings, bounds, level)
        on_scale = f" on the {'logit' if bounds.is_probability else 'log'} scale"
    if (lost := np.isinf(findings.errors[0])).any():
        notes.append(
            f"Not estimable: {list_some(labels[lost])}. They rest on columns that are collinear, "
            "that separate the outcomes or that leave no residual, and have unbounded intervals."
        )
        warn(notes[-1])
    how = "the pilot's value, corrected along its gradient" if first.regression.is_penalised else ""
    legend = (
        f"Estimate: {grid.quantity}, averaged over the fitted rows{f'; {how}' * bool(how)}.",
        f"Lower, Upper: the {confidence(level)} interval of that row alone, by the delta method"
        f"{on_scale}.",
    )
    return record.of_estimands(
        grid.title + f", pooled over {len(parts):,} imputations" * (len(parts) > 1),
        labels,
        findings,
        is_on_link=first.kind == "link",
        method=tuple(line for line in record.method if not line.startswith("Pilot")),
        shown=("std_error", "pvalue") if grid.is_contrast else ("std_error",),
        starred="pvalue" if grid.is_contrast else None,
        legend=legend,
        notes=tuple(notes),
        details=grid,
    )


def lacks_intervals(record: TableRecord) -> str | None:
    """Why a table has no `predict_interval`, if it has none."""
    if not record.regressions:
        return NO_REGRESSION
    if any(regression.is_penalised for regression in record.regressions):
        return (
            "With a penalised pilot, a new row's prediction rests on every column's bias, and no "
            "interval for its mean holds. Use means(), or for new responses "
            "glmnet(...).cv().predict_interval()."
        )
    return None


def prediction_intervals(
    record: TableRecord, newdata: Any, kind: Any, siglevel: Any, unseen: str, offset: Any
) -> pd.DataFrame:
    """`Inference.predict_interval`."""
    kind, family = check_choice("kind", kind, ("mean", "observation")), record.family
    level = record.siglevel if siglevel is None else siglevel
    level = check_number("siglevel", level, above=0, below=1)
    if kind == "observation" and not family.least_squares:
        raise InputError(
            f"kind='observation' needs a Gaussian response, and this one is {family.name}. Use "
            "kind='mean'."
        )
    if newdata is None:
        raise InputError("predict_interval() needs rows to predict. Give newdata.")
    parts = []
    for regression in record.regressions:
        new = regression.design.spec.transform(newdata, unseen=unseen, offset=offset)
        parts.append(_linked(regression, new))
    centre, se, df = parts[0]
    if len(parts) > 1:
        centre, se, df, _ = rubins_rules(*np.swapaxes(parts, 0, 1))
    if kind == "observation":
        noise, known = record.sigma**2, np.where(np.isfinite(se), se**2, 0)
        steadiness = (known**2 / df + noise**2 / record.df_resid) / max(noise, 1e-150) ** 2
        df = np.minimum((1 + known / max(noise, 1e-150)) ** 2 / steadiness, record.df_resid)
        se = np.sqrt(se**2 + noise)
    classes = outcomes(record.regressions[0], "response")
    shape = len(new.index), 1 if classes is None else len(classes)
    if lost := int(np.isinf(se).reshape(shape)[new.complete].any(axis=1).sum()):
        warn(
            f"The mean is not estimable in {lost:,} of {len(new.index):,} rows, which rest on "
            "coefficients without standard errors. Their intervals are unbounded."
        )
    with np.errstate(all="ignore"):
        mean = family.mean if classes is None else special.expit
        ends = np.sort([mean(end) for end in t_interval(centre, se, df, level)], axis=0)
        if classes is None and not family.ratio_name and not family.least_squares:
            _open_broken_ends(ends, mean(centre), se)
        values = np.stack([mean(centre), *ends], axis=1).reshape(shape[0], 3 * shape[1])
    values[~new.complete] = np.nan
    names = ["estimate", "lower", "upper"]
    columns = names if classes is None else pd.MultiIndex.from_product([classes, names])
    frame = pd.DataFrame(values, new.index.copy(), columns)
    return frame if classes is None else frame.swaplevel(axis=1)[names]


def _open_broken_ends(ends: Floats, mean: Floats, se: Floats) -> None:
    """A link such as the inverse is not monotone where an interval passes its pole."""
    broken = ~((ends[0] <= mean) & (mean <= ends[1])) | np.isinf(se)
    ends[:, broken] = [[-np.inf], [np.inf]]


def _linked(regression: Regression, new: NewRows) -> Floats:
    """Each row's linear predictor, or each class's log odds; its standard error; and its df."""
    family, problem, delta = regression.family, regression.design.problem, regression.delta
    scale: Any = Link()
    if outcomes(regression, "response") is not None:
        if family.response == "ordered" and not (delta.errors.columns < 0).any():
            raise InputError("This ordinal fit has too many cut points to keep their errors.")
        scale = scale_of(family, problem, regression.eta, "response")
    coefficients, shift = regression.predictors(regression.coefficients), int(problem.intercept)
    origin, constant = np.zeros(len(coefficients) - shift), coefficients[:shift].sum(axis=0)
    if family.response == "survival":
        if not regression.has_predictors:
            raise InputError(
                "This fit has not kept the means of its columns, to compare rows with."
            )
        origin = problem.store.scan(problem.norm_weights)
        constant = constant - (
            0 if problem.offset is None else problem.offset @ problem.norm_weights
        )
    parts, whole = [np.empty((3, 0))], as_dense(new.X)
    for start in range(0, len(whole), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        X = whole[rows] - origin
        eta = X @ coefficients[shift:] + constant
        if new.offset is not None and not family.only_contrasts:
            eta += new.offset[rows, None]
        value, jacobian = scale.value(eta), scale.jacobian(eta)
        if not isinstance(scale, Link):
            value = np.clip(value, 1e-300, 1 - 1e-16)
            value, jacobian = special.logit(value), jacobian / (value * (1 - value))[..., None]
        by_columns = X[:, None, :, None] * jacobian[:, :, None, : eta.shape[1]]
        gradient = delta.gradient(*(g.reshape(value.size, -1) for g in (jacobian, by_columns)))
        covariance, df = delta.of(gradient, True, len(whole))
        parts.append(
            np.array([value.ravel(), np.sqrt(np.maximum(covariance.variances, 1e-300)), df])
        )
    return np.hstack(parts)
