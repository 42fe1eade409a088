"""Which plot of an Inference to draw, and from which of its numbers."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Axes
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots import diagnostics
from hdreg.report.plots.forest import forest_plot
from hdreg.report.plots.style import PALETTE
from hdreg.results.predicting import draw_residuals
from hdreg.results.tables.record import TableRecord
from hdreg.results.tables.rows import shown_rows
from hdreg.results.wording import confidence

_PANEL_ROWS = 15


class Plot(NamedTuple):
    """One of a table's plots."""

    draw: Callable[[TableRecord, Axes | None, ViewOptions], Axes]
    by_term: bool = False
    """It takes `terms` and `top`."""
    self_sized: bool = False
    """It keeps its own number of rows in a figure of several plots."""
    scaled: bool = False
    """It takes `standardized` and `exponentiate`."""
    wide: bool = False
    """It is the first choice for a whole row of a figure."""


def common_plots(record: TableRecord) -> dict[str, Plot]:
    """The plots that need nothing of the method, in the order that numbers name them."""
    plots = {}
    if record.has_fitted_values:
        plots["residuals"] = Plot(lambda record, ax, _: draw_residuals(record, ax))
        if record.fitted.eta.ndim == 1:
            plots["qq"] = Plot(_draw_quantiles)
    return plots | {"coefficients": Plot(_draw_coefficients, by_term=True, scaled=True, wide=True)}


def draw(
    record: TableRecord, plots: dict[str, Plot], which: Any, ax: Axes | None, options: ViewOptions
) -> Any:
    """`Inference.plot`."""
    every = tuple(plots)
    if which is None and ax is None and not options.given() and len(plots) > 1:
        return _draw_panels(record, plots, every, options)[every.index("coefficients")]
    several = pd.api.types.is_list_like(which)
    asked = which if several else ["coefficients" if which is None else which]
    names = tuple(_plot_name(every, item) for item in asked)
    if not names:
        raise InputError(f"which is empty. Name some of: {', '.join(every)}.")
    for option in options.given():
        picks = option in ("terms", "top")
        takers = [name for name, plot in plots.items() if (plot.by_term if picks else plot.scaled)]
        if not set(names) & set(takers):
            raise InputError(
                f"{option} means nothing for which={which!r}. It belongs to: {', '.join(takers)}."
            )
    if several and ax is None:
        return _draw_panels(record, plots, names, options)
    if len(names) > 1:
        raise InputError("ax holds one plot. Call plot() once for each, or leave ax out.")
    return plots[names[0]].draw(record, ax, options)


def _plot_name(every: tuple[str, ...], which: Any) -> str:
    if isinstance(which, numbers.Real):
        return every[check_count("which", which, at_most=len(every)) - 1]
    return check_choice("which", which, every)


def _draw_panels(
    record: TableRecord, plots: dict[str, Plot], names: tuple[str, ...], options: ViewOptions
) -> np.ndarray:
    """Two panels a row. With an odd number, a wide one or the last takes a whole row."""
    import matplotlib.pyplot as plt

    wide = next((k for k in range(0, len(names), 2) if plots[names[k]].wide), len(names) - 1)
    cells = list(range(len(names)))
    if len(names) % 2:
        cells.insert(wide, wide)
    mosaic = np.reshape(cells, (-1, 2))
    figure = plt.figure(figsize=(11, 3.7 * len(mosaic)), layout="constrained")
    panels = figure.subplot_mosaic(mosaic.tolist())
    cut = options if options.picks_rows else options._replace(top=_PANEL_ROWS)
    drawn = np.empty(len(names), dtype=object)
    try:
        for position, name in enumerate(names):
            ax = panels[position]
            ax.spines[["top", "right"]].set_visible(False)
            ax.set_prop_cycle(color=PALETTE)
            plot = plots[name]
            drawn[position] = plot.draw(record, ax, options if plot.self_sized else cut)
    except InputError:
        plt.close(figure)
        raise
    return drawn


def _draw_coefficients(record: TableRecord, ax: Axes | None, options: ViewOptions) -> Axes:
    title = f"Estimates and {confidence(record.siglevel)} intervals"
    return forest_plot(shown_rows(record, protect=options.top is None), options, ax, title)


def _draw_quantiles(record: TableRecord, ax: Axes | None, _: ViewOptions) -> Axes:
    design, rng = record.design, np.random.default_rng(record.seed or 0)
    values, label = record.family.normal_residuals(design.problem, record.fitted.eta, rng)
    return diagnostics.plot_normal_quantiles(pd.Series(values, design.index), ax, label)
