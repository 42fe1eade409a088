from itertools import combinations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

import hdreg as hd
from hdreg import DataWarning, InputError
from hdreg.report.plots import style


@pytest.fixture
def ax():
    ax = style.axes()
    yield ax
    plt.close(ax.figure)


def assert_apart_and_inside(ax, texts):
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.count_contains(box.corners()) == 4 for box in boxes)


@pytest.mark.parametrize("falling_log_axis", [False, True])
def test_curve_labels_do_not_overlap(ax, falling_log_axis):
    x, ends = np.geomspace(0.01, 1, 5), np.r_[5, np.zeros(59)]
    if falling_log_axis:
        x = x[::-1]
        ax.set_xscale("log")
        ax.invert_xaxis()
    ax.plot(x, np.linspace(0, ends, 5))
    texts = style.label_ends(ax, x[-1], ends, [f"a long name {j}" for j in range(60)])
    assert 10 < len(texts) < 60
    assert_apart_and_inside(ax, texts)


def test_point_labels_do_not_overlap(ax):
    x, y = np.random.default_rng(0).normal(size=(2, 40))
    ax.scatter(x, y)
    texts = style.label_points(ax, x, y, [f"node {j}" for j in range(40)])
    assert len(texts) > 25
    assert_apart_and_inside(ax, texts)


def test_spread_moves_only_what_collides():
    np.testing.assert_allclose(style.spread([0.5, 0.1, 0.5, 2], 0.1), [0.45, 0.1, 0.55, 1])


def test_text_is_not_read_as_mathematics(ax):
    ax.set_title(style.plain(r"$\nonsense{$"))
    ax.figure.canvas.draw()  # raises if the title is parsed
    assert len(style.plain("x" * 500)) == 40


def test_global_settings_are_left_alone():
    plt.close(plt.figure())
    before = dict(mpl.rcParams)
    ax = style.axes()
    style.label_ends(ax, 1, [0.5], ["é"])
    plt.close(ax.figure)
    assert dict(mpl.rcParams) == before


def test_a_font_is_found_for_chinese(ax):
    if not any("CJK" in entry.name for entry in fontManager.ttflist):
        pytest.skip("needs a CJK font")
    ax.set_title("孙悟空", fontproperties=style.font_for(["孙悟空"]))
    ax.figure.canvas.draw()  # warns of any missing glyph


def test_problems_are_named():
    with pytest.warns(DataWarning, match="No installed font"):
        style.font_for(["\U000efffd"])
    with pytest.raises(InputError, match="DejaVu Sans"):
        style.font_for(["a"], "DejaVu Sanz")
    with pytest.raises(InputError, match="ax must be"):
        style.axes([1, 2])


def test_curve_labels_leave_a_shared_axis_free_to_grow():
    figure, pair = plt.subplots(1, 2, sharey=True)
    labels = []
    for ax, ends in zip(pair, ([0.1, 0.5, 1], [5, 10, 50]), strict=True):
        ax.plot([0, 1], [[0, 0, 0], ends])
        labels.append(style.label_ends(ax, 1, ends, ["a", "b", "c"]))
    assert pair[0].get_ylim()[1] > 50
    for ax, texts in zip(pair, labels, strict=True):
        assert_apart_and_inside(ax, texts)
    assert Text.get_window_extent(labels[0][2]).y1 < pair[0].transData.transform((1, 10))[1]
    plt.close(figure)


def test_outward_labels_lie_outside_a_ring(ax):
    angles = np.arange(8) * np.pi / 4
    ax.set(xlim=(-2, 2), ylim=(-2, 2))
    for text in style.label_points(ax, np.cos(angles), np.sin(angles), "abcdefgh", outward=True):
        centre = ax.transData.inverted().transform(text.get_window_extent().corners().mean(axis=0))
        assert np.hypot(*centre) > 1.05


def test_a_title_leaves_the_label_of_model_sizes():
    ax = hd.glmnet("y ~ .", hd.datasets.load("diabetes")).plot()
    title = ax.set_title("Mine")
    ax.figure.draw_without_rendering()
    (label,) = (t for t in ax.findobj(Text) if t.get_text() == "Columns in the model")
    sizes = ax.get_xticklabels(minor=True)[0]
    assert sizes.get_window_extent().y1 <= label.get_window_extent().y0
    assert label.get_window_extent().y1 <= title.get_window_extent().y0
    plt.close(ax.figure)


def test_long_node_names_lie_outside_a_ring():
    _, ax = plt.subplots(figsize=(4, 4))
    hd.sugm_plot(1 - np.eye(8), pos="circle", labels=[f"Long name {k}" for k in range(8)], ax=ax)
    assert len(ax.texts) == 8
    for text in ax.texts:
        centre = ax.transData.inverted().transform(text.get_window_extent().corners().mean(axis=0))
        assert np.hypot(*centre) > np.hypot(*text.xy)
    plt.close(ax.figure)
