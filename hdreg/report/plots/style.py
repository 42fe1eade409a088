"""What all plots share: axes, colours, fonts and labels. Nothing here sets a global option."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hdreg.base.errors import InputError, did_you_mean, list_some, warn
from hdreg.base.types import Floats
from hdreg.report.tables.cells import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.font_manager import FontProperties
    from matplotlib.text import Annotation
    from matplotlib.transforms import Bbox, Transform

# Okabe and Ito's colours, without their yellow, which is faint on white, and with two of Tol's.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")
BLUE, RED = PALETTE[:2]
GREY, LIGHT_GREY = "#767676", "#C4C4C4"
LABEL_SIZE = 9

_PREFERRED_FONTS = ("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "Arial Unicode MS")
_SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))


def axes(ax: Axes | None = None, figsize: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The caller's axes as they are, or new ones on a figure of their own."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=figsize, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=PALETTE)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def color(position: int) -> str:
    """The palette's colours in turn."""
    return PALETTE[position % len(PALETTE)]


def plain(text: object, limit: int | None = 40) -> str:
    """Users' text as matplotlib must get it to draw it as typed, shortened in the middle."""
    line = printable(text)
    if limit is not None and len(line) > limit:
        line = f"{line[: limit // 2]}…{line[len(line) - (limit - 1) // 2 :]}"
    return line.replace("$", r"\$")


def font_for(labels: Iterable[object], font: Any = None) -> FontProperties:
    """A font that can draw the labels, to pass as `fontproperties=` or a legend's `prop=`.

    `font` is a family's name, a font file or a FontProperties. Without it, installed fonts
    stand in for the characters that the default one lacks. Give `fontsize=` after this.
    """
    from matplotlib.font_manager import FontProperties, findfont, fontManager

    if isinstance(font, FontProperties):
        return font
    if isinstance(font, str | os.PathLike) and os.path.isfile(font):
        return FontProperties(fname=os.fspath(font))
    files = {entry.name: entry.fname for entry in fontManager.ttflist}
    base = FontProperties()
    if font is not None:
        if not isinstance(font, str) or font not in {*files, "serif", "sans-serif", "monospace"}:
            raise InputError(
                f"font must be an installed family or a font file, not {font!r}."
                + did_you_mean(font, files)
            )
        base.set_family(font)
    lacking = {ord(c) for label in labels for c in printable(label) if not c.isascii()}
    if lacking:
        lacking -= _characters(findfont(base))
        base.set_family([*base.get_family(), *_stand_ins(lacking, files)])
    return base


def label_font(labels: Iterable[object], font: Any = None) -> FontProperties:
    """`font_for`, at the size of labels."""
    properties = font_for(labels, font).copy()
    properties.set_size(LABEL_SIZE)
    return properties


def name_rows(ax: Axes, labels: Sequence[object], margin: float = 0.6) -> None:
    """Label the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(labels)), map(plain, labels), fontproperties=font_for(labels))
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(max(len(labels), 1) - 1 + margin, -margin)


def _stand_ins(lacking: set[int], files: dict[str, str]) -> list[str]:
    """Families that between them have the characters."""
    families = []
    for name in sorted(files, key=lambda n: (n not in _PREFERRED_FONTS, "Sans" not in n, n)):
        if not lacking:
            break
        placeholder = name.replace(" ", "").lstrip(".").startswith("LastResort")
        if not placeholder and lacking & _characters(files[name]):
            families.append(name)
            lacking = lacking - _characters(files[name])
    if lacking:
        warn(
            f"No installed font can draw {list_some(map(chr, sorted(lacking)))}. "
            "Install one that can, such as Noto Sans CJK, or relabel the columns."
        )
    return families


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):  # a font that was removed, or that FreeType cannot read
        return frozenset()


def spread(wanted: ArrayLike, gap: float, low: float = 0.0, high: float = 1.0) -> Floats:
    """The positions nearest to those wanted, in the same order, `gap` apart and within bounds."""
    from scipy.optimize import isotonic_regression

    targets = np.asarray(wanted, dtype=np.float64)
    order = np.argsort(targets, kind="stable")
    steps = gap * np.arange(targets.size)
    placed = np.empty_like(targets)
    if targets.size:
        rising = isotonic_regression(targets[order] - steps).x
        placed[order] = np.clip(rising, low, max(high - steps[-1], low)) + steps
    return placed


def label_ends(
    ax: Axes, x: ArrayLike, y: ArrayLike, labels: Sequence[object], colors: Sequence[Any] = ()
) -> list[Annotation]:
    """Name curves beside their right-hand ends (x, y), without overlap, widening the x axis.

    Labels are users' own text, most important first: those with no room are left out. Call this
    once the scales are set. They follow later changes of the limits, as on shared axes.
    """
    from matplotlib.textpath import text_to_path

    properties = label_font(labels)
    points_wide, points_high = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    gap = 1.5 * LABEL_SIZE / points_high
    texts = [plain(label, 24) for label in labels[: int(1 / gap)]]
    if not texts:
        return []
    ends = np.column_stack(np.broadcast_arrays(x, np.atleast_1d(y)))[: len(texts)]
    ax.get_xlim()  # settles any pending autoscaling
    to_axes = ax.transData + ax.transAxes.inverted()
    across = to_axes.transform(ends)[:, 0]
    widest = max(text_to_path.get_text_width_height_descent(t, properties, False)[0] for t in texts)
    start = max(1 - (widest + 2.2 * LABEL_SIZE) / points_wide, 0.4)
    if across.max() > start:
        ax.set_xlim(right=to_axes.inverted().transform((across.max() / start, 0.5))[0])
    annotations = []
    for k, text in enumerate(texts):
        shade = colors[k] if colors else GREY
        leader = {"arrowstyle": "-", "color": shade, "lw": 0.5, "relpos": (0, 0.5), "patchA": None}
        annotations.append(
            ax.annotate(
                text,
                tuple(ends[k]),
                (0, 0),
                textcoords=partial(_place_beside, ax, ends, k),
                va="center",
                color=shade,
                fontproperties=properties,
                arrowprops=leader,
            )
        )
    return annotations


def _place_beside(ax: Axes, ends: Floats, k: int, renderer: object) -> Transform:
    """Where the k-th curve's label goes, at the size and limits that the axes have when drawn."""
    from matplotlib.transforms import Affine2D

    across, up = ax.transData.transform(ends).T
    size = LABEL_SIZE * ax.figure.dpi / 72
    heights = spread(up, 1.5 * size, ax.bbox.y0 + 0.75 * size, ax.bbox.y1 - 0.75 * size)
    return Affine2D().translate(min(across.max(), ax.bbox.x1) + 1.6 * size, heights[k])


def label_points(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    labels: Sequence[object],
    font: Any = None,
    offset: float = 4.0,
    outward: bool = False,
) -> list[Annotation]:
    """Name points, each `offset` typographic points away on the first side that is free.

    Labels are users' own text, most important first: those with no room are left out. Call this
    last, once the scales and limits are set. `outward` prefers the sides away from the centre.
    """
    properties = label_font(labels, font)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # settles any pending autoscaling
    ax.apply_aspect()
    annotations = []
    taken: list[Bbox] = []
    points = np.column_stack([np.atleast_1d(x), np.atleast_1d(y)])
    pixels = ax.transData.transform(points)
    away = (pixels - ax.bbox.corners().mean(axis=0)) * outward
    alignments = away @ (np.transpose(_SIDES) / np.linalg.norm(_SIDES, axis=1))
    for label, point, alignment in zip(labels, points, alignments, strict=True):
        text = ax.annotate(
            plain(label, 24),
            (point[0], point[1]),
            (0, 0),
            textcoords="offset points",
            fontproperties=properties,
        )
        for right, up in (_SIDES[k] for k in np.argsort(-alignment, kind="stable")):
            text.set_position((right * offset, up * offset))
            text.set(ha=("center", "left", "right")[right], va=("center", "bottom", "top")[up])
            box = text.get_window_extent().padded(1)
            inside = ax.bbox.count_contains(box.corners()) == 4
            if inside and not box.count_overlaps(taken) and not box.count_contains(pixels):
                annotations.append(text)
                taken.append(box)
                break
        else:
            text.remove()
    return annotations
