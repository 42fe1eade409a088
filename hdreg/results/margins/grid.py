"""The rows of a table of margins: their labels, their words and their plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes
from hdreg.formula.counterfactuals import Counterfactuals
from hdreg.report.coefficients import View
from hdreg.report.plots.effects import EffectLabels, plot_effects
from hdreg.report.plots.forest import draw_forest
from hdreg.results import labelled
from hdreg.results.margins import request
from hdreg.results.margins.regression import Evaluation, Regression

_RUG = np.linspace(0.01, 0.99, 99)


@stored("MarginGrid")
class Grid:
    """What each row of a table is.

    Attributes
    ----------
    frame
        By the rows' labels: the value of each variable that was set, the group and the class.
    along, series
        The variable on the x axis of a plot, if there is one; and the rest of each row's label.
    quantity, axis, ratio_axis
        What is averaged, in a sentence and on an axis; and its exponential, if it is drawn so.
    rug
        Quantiles of `along`, or None if it is a factor.
    """

    title: str
    frame: pd.DataFrame
    along: str | None
    series: tuple[str, ...]
    quantity: str
    x_axis: str
    axis: str
    ratio_axis: str | None
    rug: tuple[float, ...] | None
    is_contrast: bool
    notes: tuple[str, ...]

    def beside(self, tidy: pd.DataFrame) -> pd.DataFrame:
        """A tidy table with the grid's columns after its first. A name that is taken gets a "_"."""
        own = self.frame.loc[tidy["term"]].reset_index(drop=True)
        own.columns = [f"{name}_" if name in tidy else name for name in own]
        return pd.concat([tidy.iloc[:, :1], own, tidy.iloc[:, 1:]], axis=1)

    def draw(self, values: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
        """`values` has each row's "estimate", and perhaps "lower" and "upper"."""
        if self.along is None:
            return draw_forest(View(values, self.axis, False, ()), ax, title)
        with np.errstate(over="ignore"):
            values = np.exp(values) if self.ratio_axis else values
        frame = values.assign(x=self.frame[self.along], series=self.series)
        labels = EffectLabels(
            self.x_axis, self.ratio_axis or self.axis, title, bool(self.ratio_axis)
        )
        return plot_effects(frame, labels, self.rug is not None, self.rug or (), ax)


class Question(NamedTuple):
    """A checked call: the evaluation for each regression, the rows, and what they are."""

    evaluations: list[Evaluation]
    blocks: list[request.Block]
    grid: Grid


def ask(
    regressions: Sequence[Regression],
    is_margin: bool,
    names: Any,
    at: Any,
    by: Any,
    kind: Any,
    reference: Any = None,
) -> Question:
    """Of imputed data sets, the first sets the values and the groups."""
    first, kind = regressions[0], check_choice("type", kind, ("response", "link"))
    _require_scale(first, kind)
    each = [Counterfactuals(own.design, own.held) for own in regressions]
    variables = each[0]
    groups = request.check_groups(by, variables, first.design)
    at = request.check_at(at, variables, groups)
    if is_margin:
        blocks, notes = request.margin_blocks(names, at, variables)
        along = next(iter(at), None)
    else:
        blocks, notes = [request.mean_block(names, at, variables, groups)], []
        along = blocks[0].name or None
        if reference is not None or (kind == "link" and first.family.ignores_shift):
            if along is None:
                raise InputError("These means are against a reference value. Name a variable.")
            blocks[0], reference = request.against(blocks[0], reference, variables)
    evaluations = [Evaluation(*own, groups, kind) for own in zip(regressions, each, strict=True)]
    rows = _rows(first, blocks, groups, kind)
    rug = None
    if along is not None and variables.levels(along) is None:
        has_values = variables.has_values(along)
        rug = tuple(np.nanquantile(variables.values(along), _RUG).tolist()) if has_values else ()
    grid = Grid(
        "Average marginal effects" if is_margin else "Average predictions",
        rows[0],
        along,
        tuple(_labels(rows[0].drop(columns=[along] if along else []), rows[1])),
        *_words(first, kind, is_margin, along, reference),
        rug,
        is_margin or reference is not None,
        tuple(notes),
    )
    return Question(evaluations, blocks, grid)


def _require_scale(regression: Regression, kind: str) -> None:
    family = regression.family
    if kind == "response" and family.response == "survival":
        raise InputError(
            "A survival model has no mean response to average. Use type='link', for logs of "
            "hazard ratios."
        )
    if kind == "link" or family.response != "ordered" or regression.errors is None:
        return
    if regression.is_penalised or not (regression.delta.errors.columns < 0).any():
        raise InputError(
            "This ordinal fit has no standard errors for its cut points, and so none for its "
            "levels' probabilities. Use type='link', for logs of odds ratios."
        )


def outcomes(regression: Regression, kind: str) -> pd.Index | None:
    """The classes or responses that each have a row, if there are several."""
    if regression.eta.ndim == 1 and (regression.family.response != "ordered" or kind == "link"):
        return None
    labels = labelled.class_labels(regression.design)
    return labels[1:] if regression.family.only_contrasts and kind == "link" else labels


def _rows(
    regression: Regression,
    blocks: Sequence[request.Block],
    groups: request.Groups | None,
    kind: str,
) -> tuple[pd.DataFrame, list[str]]:
    """The grid's frame, and each row's term."""
    rows = [(block.name, row) for block in blocks for row in block.rows]
    points = [
        {n: v for n, v in row.point.items() if not (row.term and row.base and n == name)}
        for name, row in rows
    ]
    frame = pd.DataFrame(points, index=range(len(rows)), dtype=object)
    terms = np.array([row.term for _, row in rows], dtype=object)
    further = [] if groups is None else [(groups.name, groups.labels)]
    if (classes := outcomes(regression, kind)) is not None:
        further.append((str(classes.name), tuple(classes)))
    for name, labels in further:
        values = pd.Series(labels * len(frame), dtype=object)
        frame = frame.take(np.arange(len(frame)).repeat(len(labels))).reset_index(drop=True)
        frame[f"{name}_" if name in frame else name] = values
        terms = terms.repeat(len(labels))
    frame = frame.infer_objects()
    return frame.set_axis(_labels(frame, list(terms))), list(terms)


def _labels(frame: pd.DataFrame, terms: list[str]) -> list[str]:
    """Such as "age = 40, sex = F", or after a term "dose, sex = F"."""
    parts = [[f"{name} = {text}" for text in _texts(values)] for name, values in frame.items()]
    return [", ".join(filter(None, own)) or "All rows" for own in zip(terms, *parts, strict=True)]


def _texts(values: pd.Series) -> list[str]:
    """Numbers get as many digits as tell them apart."""
    texts = list(map(str, values))
    for digits in range(6, 18) if values.dtype.kind == "f" else ():
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) == values.nunique():
            break
    return texts


def _words(
    regression: Regression, kind: str, is_margin: bool, along: str | None, reference: Any
) -> tuple[str, str, str, str | None]:
    """A Grid's `quantity`, `x_axis`, `axis` and `ratio_axis`."""
    design, family = regression.design, regression.family
    response = design.variable_labels.get(design.spec.response_name, design.spec.response_name)
    if kind == "link" and not family.least_squares:
        what = "linear predictor"
    elif family.response == "binary" and design.problem.trials is None:
        what = f"probability of {response} = {design.spec.event}"
    elif family.response in ("binary", "classes", "ordered"):
        what = f"probability of {response}"
    else:
        what = f"mean {'response' if family.response == 'numbers' else response}"
    x_axis, ratio = design.variable_labels.get(along or "", along or ""), None
    if is_margin:
        quantity = f"the change in the {what}: per unit of a number, or from a reference level"
        return quantity, x_axis, f"Effect on the {what}", None
    quantity, axis = f"the {what}", what[0].upper() + what[1:]
    if along is not None:
        quantity += f", with {along} set to that value in every row"
    if reference is not None:
        base = f"{along} = {_texts(pd.Series([reference]))[0]}"
        quantity, axis = f"{quantity}, less that at {base}", f"{axis}, less that at {base}"
        if kind == "link" and family.ratio_name:
            ratio = f"{family.ratio_name} against {base}"
    return quantity, x_axis, axis, ratio
