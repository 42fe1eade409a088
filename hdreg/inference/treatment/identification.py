"""Refusing questions that the data cannot answer, with the cause."""

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.basis import is_collinear, whitening
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.study import Study

_SPARE_ROWS = 5
_NOTICEABLE = 1e-5


def _squares(study: Study, columns: Floats) -> Floats:
    return study.weights @ (columns - np.average(columns, 0, study.weights)) ** 2


def _gram(study: Study, columns: Floats) -> Floats:
    return columns.T @ (study.weights[:, None] * columns)


def are_collinear(study: Study, residuals: Floats, whole: Floats) -> Bools:
    """Which of some columns have nothing left in their residuals."""
    return is_collinear(study.weights @ residuals**2, _squares(study, whole))


def refuse_collinear(
    study: Study, columns: Ints, residuals: Floats, whole: Floats, by: str
) -> None:
    """Raise unless each treatment still varies, apart from the others, in its residuals."""
    if (lost := are_collinear(study, residuals, whole)).any():
        raise InputError(
            f"The treatment {list_some(study.labels[j] for j in columns[lost])} is collinear with "
            f"{by}, so its effect cannot be told from theirs. Leave out those that define it."
        )
    lost = np.count_nonzero(whitening(_gram(study, residuals), _squares(study, whole)), 1) == 0
    if lost.any():
        raise InputError(
            f"The treatment {list_some(study.labels[j] for j in columns[lost])} is collinear with "
            f"the other treatments, given {by}, so their effects cannot be told apart. Drop one."
        )


def require_rows(study: Study, selected: int) -> None:
    """Raise unless a row is left over, with this many selected controls."""
    size = len(study.free) + study.absorbed + len(study.treatments) + selected
    if size >= study.n:
        raise InputError(
            f"The model has {size:,} coefficients and fixed effects, so it needs at least "
            f"{size + 1:,} rows, and there are {study.n:,}. Use fewer controls, or more rows."
        )


def checked_controls(study: Study) -> Ints:
    """The candidates, if they are few enough that least squares on them means something.

    As many cluster-level controls as clusters are collinear with anything at that level. They are
    then passed over, but for the clusters' own indicators.
    """
    room = study.n - study.absorbed - len(study.treatments) - _SPARE_ROWS
    checked = study.candidates
    if len(study.free) + len(checked) > min(room, study.dense_columns):
        return checked[:0]
    for codes in study.clusters:
        if len(study.free) + len(checked) > (room := codes.max() + 1 - _SPARE_ROWS):
            first = np.unique(codes, return_index=True)[1]
            between = np.zeros(len(checked), dtype=bool)
            for at in study.X.column_blocks(np.arange(len(checked))):
                block = study.X.take(checked[at])
                means = block[first]
                is_indicator = (means != np.median(means, axis=0)).sum(axis=0) <= 1
                between[at] = (block == means[codes]).all(axis=0) & ~is_indicator
            if len(study.free) + between.sum() > room:
                checked = checked[~between]
    return checked


def check_treatments(study: Study) -> None:
    """Raise if a treatment is collinear with the fixed effects or the controls, and name those."""
    treatments = study.X.take(study.treatments)
    if study.effects is not None and (lost := ~treatments.any(axis=0)).any():
        raise InputError(
            f"The treatment {list_some(study.labels[j] for j in study.treatments[lost])} is "
            "collinear with the fixed effects: it does not vary within them, so its effect cannot "
            "be told from theirs. Absorb a coarser factor."
        )
    require_rows(study, 0)
    fit = least_squares(study.regressions, treatments, checked_controls(study))
    by = "the controls" if study.effects is None else "the fixed effects and the controls"
    if (lost := are_collinear(study, fit.residuals, treatments)).any():
        used, first = fit.span.columns, lost.argmax()
        parts = np.abs(fit.coef[:, first]) * np.sqrt(study.X.squares(study.weights)[used])
        named = used[(parts > _NOTICEABLE * parts.max()) & (used != study.X.ones)]
        by += f" {list_some(study.labels[j] for j in named)}"
    refuse_collinear(study, study.treatments, fit.residuals, treatments, by)


def usable_instruments(study: Study) -> tuple[Ints, list[str]]:
    """The instruments that vary given the controls, and a sentence on any others."""
    instruments = study.X.take(study.instruments)
    residuals = least_squares(study.regressions, instruments, checked_controls(study)).residuals
    lost = are_collinear(study, residuals, instruments) | ~np.ptp(instruments, axis=0).astype(bool)
    names, notes = list_some(study.labels[j] for j in study.instruments[lost]), []
    if lost.any():
        notes.append(
            f"Left out of the instruments, as constant or collinear with the controls or the fixed "
            f"effects: {names}."
        )
    require_instruments(int((~lost).sum()), len(study.treatments), notes)
    return study.instruments[~lost], notes


def require_instruments(m: int, k: int, notes: list[str]) -> None:
    """Raise if m instruments are too few for k treatments."""
    if m < k:
        raise InputError(
            f"There are fewer instruments than treatments: {m} usable column{'s' * (m != 1)} for "
            f"{k}. {' '.join([*notes, ''])}Each treatment needs one: add instruments, or move a "
            "treatment that needs none to unpenalized."
        )


def refuse_irrelevant(study: Study, predicted: Floats, treatments: Floats) -> None:
    """Raise unless the instruments move each treatment apart from the others."""
    rank = whitening(_gram(study, predicted), np.diag(_gram(study, treatments))).shape[1]
    require_instruments(
        rank,
        len(study.treatments),
        ["Those that repeat others, or predict nothing given the controls, do not count."],
    )
