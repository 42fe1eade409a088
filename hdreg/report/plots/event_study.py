"""The event-study plot: effects by time since adoption."""

import numpy as np
import pandas as pd

from hdreg.base.types import Axes
from hdreg.report.plots import style


def plot_event_study(
    frame: pd.DataFrame, confidence: str, response: str, treatment: str, ax: Axes | None
) -> Axes:
    """Points with intervals, over the simultaneous band. A hollow point has no standard error.

    `frame` is indexed by time, and has the estimate, both intervals' ends and the standard error.
    """
    from matplotlib import ticker

    ax, times = style.axes(ax), frame.index.to_numpy()
    step = np.diff(times).min() if len(times) > 1 else 1
    known = np.isfinite(frame["std_error"].to_numpy())
    for rows, color in ((times < 0, style.GREY), (times >= 0, style.BLUE)):
        shown, bare = frame[rows & known], frame[rows & ~known]
        heights = shown["band_upper"] - shown["band_lower"]
        band = ax.bar(
            shown.index, heights, 0.7 * step, shown["band_lower"], color=color, alpha=0.2, lw=0
        )
        bars = ax.vlines(shown.index, shown["lower"], shown["upper"], color=color, lw=1.3)
        ax.plot(shown.index, shown["estimate"], "o", color=color, ms=4)
        ax.plot(bare.index, bare["estimate"], "o", color=color, mfc="none", ms=4)
    ax.axhline(0, color=style.GREY, lw=0.8)
    ax.axvline(-step / 2, color=style.GREY, lw=0.8, ls=":")
    ax.use_sticky_edges = False
    steady = frame[known & (frame["clusters"].to_numpy() >= 4)]
    if len(steady):  # a time with two or three clusters would flatten the rest
        ends = np.r_[0, frame["estimate"], steady["band_lower"], steady["band_upper"]]
        low, high = ax.get_ylim()
        room = 0.25 * np.ptp(ends)
        ax.set_ylim(max(low, ends.min() - room), min(high, ends.max() + room))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    font = style.font_for([response, treatment])
    ax.set_xlabel(f"Periods since {style.plain(treatment)} began", fontproperties=font)
    ax.set_ylabel(f"Effect on {style.plain(response)}", fontproperties=font)
    ax.set_title("Event study", loc="left")
    if len(band):
        names = [f"{confidence} interval", "Simultaneous band"]
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend([bars, band], names, frameon=False, ncols=2, **place)  # type: ignore[call-overload]
    return ax
