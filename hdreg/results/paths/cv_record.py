"""The record behind a CV, and what follows from its folds."""

from dataclasses import field
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.data.problem import Problem
from hdreg.families import Family
from hdreg.formula import Design
from hdreg.report.coefficients import HEADINGS
from hdreg.report.tables.table import Table
from hdreg.results import labelled
from hdreg.results.calibration import Calibration, calibrate, calibration_times
from hdreg.results.paths.model import Model, model_at
from hdreg.results.paths.record import PathRecord
from hdreg.results.wording import counted
from hdreg.selection import validation
from hdreg.selection.fold_fits import fit_folds, held_out_means, held_out_risks
from hdreg.selection.measures import MEASURES
from hdreg.selection.tuning import RULES, Tuning, chosen_note
from hdreg.solvers.fitter import Fitter, Fold, point_text
from hdreg.solvers.raw_path import RawPath


@stored("CVRecord")
class CVRecord:
    """A Path, as the user holds it, and its cross-validation. `s` is a user's name for a rule."""

    path: Any
    tuning: Tuning
    refits: dict[int, list[RawPath]] = field(default_factory=dict, init=False)
    """The folds' own models at a position, once something has needed them."""

    @property
    def solutions(self) -> PathRecord:
        return self.path._record

    @property
    def design(self) -> Design:
        return self.solutions.design

    @property
    def fitter(self) -> Fitter:
        return self.solutions.fitter

    @property
    def family(self) -> Family:
        return self.fitter.family

    def point(self, s: Any) -> float:
        """The lambda or the time."""
        return float(self.solutions.raw.grid[self.tuning.position(s)])

    def model(self, s: Any) -> Model:
        path, tuning = self.solutions, self.tuning
        curve = pd.Series(tuning.mean, path.axis(path.raw), name=tuning.measure)
        notes = [chosen_note(tuning.scheme, tuning.check_rule(s)), *tuning.notes]
        return model_at(path, tuning.position(s), curve, notes, tuning.seed)

    def predictions(self, s: Any, kind: str) -> pd.Series | pd.DataFrame:
        """Of every fitted row out of fold, or NaN if it was never tested."""
        eta = self.tuning.held_out_at(s).mean(axis=0, keepdims=True)
        known = np.zeros(self.design.problem.n, dtype=bool)
        known[self.tuning.tested] = True
        if self.family.response == "ordered" and kind != "link":  # each fold has its cut points
            chances = held_out_means(self.design.problem, self.family, self.fold_fits(s))[None]
            values = chances.argmax(axis=-1) if kind == "class" else chances
            return labelled.predicted_frame(self.design, kind, values, self.design.index, known)
        return labelled.predictions(
            self.design, self.family, kind, lambda _: eta, None, None, known
        )

    def tested(self, s: Any) -> tuple[Problem, Floats]:
        """The outcomes of the rows that were tested, and their linear predictor out of fold."""
        rows = validation.with_units(self.design.problem, self.tuning.clusters)
        tested = self.tuning.tested
        return rows.outcomes(tested), self.tuning.held_out_at(s).mean(axis=0)[tested]

    def fold_fits(self, s: Any) -> list[tuple[Fold, RawPath]]:
        position, folds = self.tuning.position(s), self.tuning.folds
        if position not in self.refits:
            grid = self.solutions.raw.grid[: position + 1]
            self.refits[position] = fit_folds(self.design.problem, self.fitter, grid, folds, "auto")
        return list(zip(folds, self.refits[position], strict=True))

    def calibration(self, s: Any, times: Any, bins: int | None) -> Calibration:
        """Of the predictions out of fold."""
        (rows, eta), tuning, risks = self.tested(s), self.tuning, {}
        if (times := calibration_times(times, self.family, rows)) is not None:
            every = held_out_risks(self.design.problem, self.family, self.fold_fits(s), times)
            risks = dict(zip(times, every[tuning.tested].T, strict=True))
        first, folds = tuning.held_out_at(s)[0], tuning.folds
        folds = folds[: len(folds) // len(tuning.held_out[0])]
        constant = not any(np.ptp(first[fold.test]) for fold in folds)
        title = f"{self.fitter.label} at {point_text(self.fitter, self.point(s))}"
        header = (f"{title}, on {counted(rows.n, 'row')} out of fold",)
        return calibrate(self.family, rows, eta, risks, bins, header, constant=constant)


def curve_frame(record: CVRecord) -> pd.DataFrame:
    """See `CV.tidy`."""
    raw, tuning = record.solutions.raw, record.tuning
    curve = {"cvm": tuning.mean, "cvsd": tuning.error, "df": raw.nonzero_counts()}
    return pd.DataFrame({record.fitter.parameter: raw.grid} | curve)


def brief(record: CVRecord) -> Table:
    """What a CV prints as."""
    tuning = record.tuning
    header = (*record.solutions.heading, *mix_lines(record))
    footer = [f"coef() and predict() use {tuning.rule!r}.", *tuning.notes]
    if untested := record.design.problem.n - len(tuning.tested):
        footer.append(f"Never tested, and so NaN in oof: {counted(untested, 'row')}.")
    return Table(choices(record), f"{record.fitter.label} with {tuning.scheme}", header, footer)


def choices(record: CVRecord) -> pd.DataFrame:
    """A row for each rule's point."""
    path, tuning = record.solutions, record.tuning
    frame = curve_frame(record).iloc[list(tuning.chosen)].set_axis(list(RULES))
    frame.insert(1, "index", tuning.chosen)
    if (runs := path.count_runs(path.raw.take(np.array(tuning.chosen)))) is not None:
        frame["non-zero runs"] = runs
    return frame.rename(
        columns={"cvm": MEASURES[tuning.measure].label, "cvsd": HEADINGS["std_error"]}
    )


def mix_lines(record: CVRecord) -> list[str | Table]:
    """The best point of each mix, if several were tried."""
    if (comparison := record.tuning.comparison) is None:
        return []
    best = f"The best alpha on these folds is {record.fitter.mix:g}."
    return ["", Table(comparison, footer=best)]
