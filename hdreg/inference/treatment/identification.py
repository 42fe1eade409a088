"""Refusing questions that the data cannot answer, with the cause."""

import numpy as np

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Bools, Floats, Ints
from hdreg.inference.linear.basis import is_collinear, whitening
from hdreg.inference.linear.fit import least_squares
from hdreg.inference.treatment.study import Study

_MOST_CHECKED_COLUMNS = 1000
_NOTICEABLE = 1e-5


def _squares(study: Study, columns: Floats) -> Floats:
    return study.weights @ (columns - np.average(columns, 0, study.weights)) ** 2


def _gram(study: Study, columns: Floats) -> Floats:
    return columns.T @ (study.weights[:, None] * columns)


def is_reproduced(study: Study, residuals: Floats, whole: Floats) -> Bools:
    """Which of some columns have nothing left in their residuals."""
    return is_collinear(study.weights @ residuals**2, _squares(study, whole))


def refuse_reproduced(
    study: Study, columns: Ints, residuals: Floats, whole: Floats, by: str
) -> None:
    """Raise unless each treatment still varies, apart from the others, in its residuals."""
    if (lost := is_reproduced(study, residuals, whole)).any():
        raise InputError(
            f"The treatment {list_some(study.labels[j] for j in columns[lost])} is reproduced by "
            f"{by}, so its effect cannot be told from theirs. Leave out those that define it."
        )
    lost = np.count_nonzero(whitening(_gram(study, residuals), _squares(study, whole)), 1) == 0
    if lost.any():
        raise InputError(
            f"The treatment {list_some(study.labels[j] for j in columns[lost])} is reproduced by "
            f"the other treatments, with {by}, so their effects cannot be told apart. Drop one."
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
    """All the candidates, if they are few enough that least squares on them means something."""
    room = min(study.n - study.absorbed - len(study.treatments) - 5, _MOST_CHECKED_COLUMNS)
    fits = len(study.free) + len(study.candidates) <= room
    return study.candidates if fits else study.candidates[:0]


def check_treatments(study: Study) -> None:
    """Raise if the fixed effects or the controls reproduce a treatment, and name those controls."""
    treatments = study.X.take(study.treatments)
    if study.effects is not None and (lost := ~treatments.any(axis=0)).any():
        raise InputError(
            f"The treatment {list_some(study.labels[j] for j in study.treatments[lost])} is "
            "reproduced by the fixed effects: it does not vary within them, so its effect cannot "
            "be told from theirs. Absorb a coarser factor."
        )
    require_rows(study, 0)
    fit = least_squares(study.regressions, treatments, checked_controls(study))
    by = "the controls" if study.effects is None else "the fixed effects and the controls"
    if (lost := is_reproduced(study, fit.residuals, treatments)).any():
        used, first = fit.span.columns, lost.argmax()
        parts = np.abs(fit.coef[:, first]) * np.sqrt(study.X.squares(study.weights)[used])
        named = used[(parts > _NOTICEABLE * parts.max()) & (used != study.X.ones)]
        by += f" {list_some(study.labels[j] for j in named)}"
    refuse_reproduced(study, study.treatments, fit.residuals, treatments, by)


def usable_instruments(study: Study) -> tuple[Ints, list[str]]:
    """The instruments that vary given the controls, and a sentence on any others."""
    instruments = study.X.take(study.instruments)
    residuals = least_squares(study.regressions, instruments, checked_controls(study)).residuals
    lost = is_reproduced(study, residuals, instruments) | ~np.ptp(instruments, axis=0).astype(bool)
    names, notes = list_some(study.labels[j] for j in study.instruments[lost]), []
    if lost.any():
        notes.append(
            f"Left out of the instruments, as constant or reproduced by the controls or the fixed "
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
