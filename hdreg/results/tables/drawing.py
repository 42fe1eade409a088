"""Which plot of an Inference to draw, and from which of its numbers."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_choice, check_count
from hdreg.base.errors import InputError
from hdreg.base.types import Axes
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots import diagnostics
from hdreg.report.plots.forest import forest_plot
from hdreg.report.plots.style import PALETTE
from hdreg.results.tables.printing import with_smallest_pvalues
from hdreg.results.tables.tabulated import Tabulated

_PANEL_ROWS = 15


def draw(result: Tabulated, which: Any, ax: Axes | None, options: ViewOptions) -> Any:
    """`Inference.plot`."""
    if which is None and ax is None and not options.given():
        return _draw_panels(result, result._plots, options)[result._plots.index("coefficients")]
    several = pd.api.types.is_list_like(which)
    asked = which if several else ["coefficients" if which is None else which]
    names = tuple(_plot_name(result, item) for item in asked)
    if not names:
        raise InputError(f"which is empty. Name some of: {', '.join(result._plots)}.")
    for option in options.given():
        takers = result._plots_by_term if option in ("terms", "top") else ("coefficients",)
        if not set(names) & set(takers):
            raise InputError(
                f"{option} means nothing for which={which!r}. It belongs to: {', '.join(takers)}."
            )
    if several and ax is None:
        return _draw_panels(result, names, options)
    if len(names) > 1:
        raise InputError("ax holds one plot. Call plot() once for each, or leave ax out.")
    return _draw_one(result, names[0], ax, options)


def _plot_name(result: Tabulated, which: Any) -> str:
    if isinstance(which, numbers.Real):
        return result._plots[check_count("which", which, at_most=len(result._plots)) - 1]
    return check_choice("which", which, result._plots)


def _draw_panels(result: Tabulated, names: tuple[str, ...], options: ViewOptions) -> np.ndarray:
    """Two panels a row. With an odd number, the coefficients or the last take a whole row."""
    import matplotlib.pyplot as plt

    wide = names.index("coefficients") if "coefficients" in names[::2] else len(names) - 1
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
            own = name in result._plots_self_sized
            drawn[position] = _draw_one(result, name, ax, options if own else cut)
    except InputError:
        plt.close(figure)
        raise
    return drawn


def _draw_one(result: Tabulated, name: str, ax: Axes | None, options: ViewOptions) -> Axes:
    problem, family, index = result._design.problem, result._family, result._design.index
    if name == "coefficients":
        title = f"Estimates and {result._confidence()} intervals"
        return forest_plot(with_smallest_pvalues(result), options, ax, title)
    if name == "qq":
        rng = np.random.default_rng(result.seed or 0)
        values, label = family.normal_residuals(problem, result._eta, rng)
        return diagnostics.plot_normal_quantiles(pd.Series(values, index), ax, label)
    if name != "residuals":
        return result._draw(name, ax, options.terms, options.top)
    if family.ignores_shift:
        link = pd.Series(result._eta, index)
        return diagnostics.plot_residuals(link, result.resid, ax, *family.residual_names)
    labels = "Fitted value", "Observed minus fitted"
    return diagnostics.plot_residuals(result.fittedvalues, result.resid, ax, *labels)
