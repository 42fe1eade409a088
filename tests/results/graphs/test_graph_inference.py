"""What graph_test returns, and what it refuses."""

import pickle

import graph_fixtures
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import hdreg as hd

truth, frame = graph_fixtures.truth, graph_fixtures.frame
close_figures = graph_fixtures.close_figures


@pytest.fixture
def arms():
    """A chain, whose first link changes sign in the arm that sorts later."""
    x = hd.sugm_generator(n=400, d=6, graph="band", seed=1).data.copy()
    x[:150, 0] *= -1
    return pd.DataFrame(x, columns=list("abcdef")).assign(arm=["$x^$ <b>"] * 150 + ["!"] * 250)


def test_the_views_agree(frame):
    tests = hd.graph_test(frame, adjust="holm", siglevel=0.1)
    edges, graph = tests.edges(), tests.to_networkx()
    assert len(edges) == tests.n_edges == graph.number_of_edges() == tests.degrees.sum() / 2 > 3
    assert edges.pvalue.is_monotonic_increasing
    assert_frame_equal(tests.adjacency, tests.pvalues_adj <= 0.1)
    matrices = {
        "partial_correlation": tests.partial_correlations,
        "std_error": tests.bse,
        "pvalue": tests.pvalues,
        "pvalue_adj": tests.pvalues_adj,
    }
    for name, matrix in matrices.items():
        assert_frame_equal(matrix, matrix.T)
        for table in (edges, tests.tidy()):
            assert list(table[name]) == [matrix.at[e.source, e.target] for e in table.itertuples()]
    edge = edges.iloc[0]
    assert graph.edges[edge.source, edge.target]["lower"] == edge.lower
    assert tests.conf_int().loc[edge.source, edge.target].upper == edge.upper
    assert (tests.conf_int(0.01).upper > tests.conf_int().upper).all()
    assert "family-wise error rate of 10%" in repr(tests) and "90% interval" in repr(tests)
    assert len(tests.summary(top=None).frame) == len(edges)
    assert not hasattr(tests, "by_group")


def test_differences_are_the_later_level_less_the_earlier(arms):
    before = arms.copy()
    tests = hd.graph_test("~ .", arms, group="arm", adjust="holm")
    assert_frame_equal(arms, before)
    (edge,) = tests.edges().itertuples()
    assert (edge.source, edge.target) == ("a", "b")
    assert edge.first < 0 < edge.second and 0 < edge.lower < edge.difference < edge.upper
    assert_array_equal(np.diag(tests.partial_correlations), 0)
    for level, own in tests.by_group.items():
        alone = hd.graph_test("~ . - arm", arms, subset=arms.arm == level, adjust="holm")
        assert_frame_equal(own.tidy(), alone.tidy())
    turned = pd.Categorical(arms.arm, list(tests.by_group)[::-1])
    other = hd.graph_test(arms.drop(columns="arm"), group=turned)
    assert_allclose(other.partial_correlations, -tests.partial_correlations)
    assert "<b>" not in tests._repr_html_() and "<b>" in repr(tests)
    assert repr(pickle.loads(pickle.dumps(tests))) == repr(tests)


def test_groups_stay_aligned_when_rows_are_dropped(arms):
    holes = arms.assign(a=arms.a.mask(arms.index < 5))
    group = arms.arm.mask(arms.index > 395).iloc[::-1]
    tests = hd.graph_test("~ . - arm", holes, group=group)
    assert_frame_equal(tests.tidy(), hd.graph_test(arms[5:396], group="arm").tidy())
    assert "9 dropped" in repr(tests)


def test_two_networks_and_their_differences_share_a_layout(arms):
    tests = hd.graph_test(arms, group="arm", adjust="holm")
    figure = tests.plot(groups=list("uuuvvv")).figure
    figure.canvas.draw()
    for ax, shown in zip(figure.axes, [*tests.by_group.values(), tests], strict=True):
        lines, nodes = ax.collections
        assert isinstance(lines, LineCollection) and isinstance(nodes, PathCollection)
        assert len(lines.get_segments()) == shown.n_edges
        assert_allclose(nodes.get_offsets(), tests.layout())
    ax = plt.subplots()[1]
    assert tests.plot(ax=ax) is ax and "1 difference" in ax.get_title()
    assert tests.plot("heatmap").images
    with pytest.raises(hd.InputError, match="needs two groups"):
        tests.by_group["!"].plot("compare")


def test_no_edges_is_a_result_like_any_other():
    tests = hd.graph_test(np.random.default_rng(0).standard_normal((20, 30)), siglevel=1e-4)
    assert tests.edges().shape == (0, 8) and "0 edges among 435 pairs" in repr(tests)
    assert not tests.centrality().to_numpy().any()
    assert tests.plot().get_title().startswith("0 edges")


@pytest.mark.parametrize(
    "options", [{}, {"group": np.arange(40) % 2}, {"correlation": "kendall"}], ids=str
)
def test_workers_do_not_change_the_result(options):
    x = hd.sugm_generator(n=40, d=140, graph="band", seed=1).data
    one, two = (hd.graph_test(x, n_jobs=n_jobs, **options).tidy() for n_jobs in (1, 2))
    assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize("rows", [30, 150])
def test_units_and_the_order_of_columns_do_not_matter(frame, rows):
    moved = (frame[:rows] * np.geomspace(1e-30, 1e30, 12)).iloc[:, ::-1]
    expected = hd.graph_test(frame[:rows]).pvalues
    assert_allclose(hd.graph_test(moved).pvalues.iloc[::-1, ::-1], expected, rtol=1e-6)


def test_skewed_data_make_classical_errors_warn():
    skewed = np.exp(np.random.default_rng(0).standard_normal((300, 30)))
    with pytest.warns(hd.DataWarning, match="too small.*spearman") as caught:
        assert "heavy-tailed" in repr(hd.graph_test(skewed, vcov="classical"))
    assert [warning.filename for warning in caught] == [__file__]


HALVES = np.arange(150) % 2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.assign(z=1.0), {}, "constant.*'z'"),
        (lambda f: f.assign(z=3 - 2 * f.b), {}, "'z' repeats 'b'"),
        (lambda f: f.assign(z=f.b**3), {"correlation": "kendall"}, "'z' repeats 'b'"),
        (lambda f: f.assign(z=f.a + f.b), {}, "'[abz]' is determined by other columns"),
        (lambda f: f[:30].assign(z=f.a + f.b), {}, "'[abz]' is determined by other columns"),
        (lambda f: f.assign(z=f.a * HALVES), {"group": HALVES}, "constant.* in group '0': 'z'"),
        (lambda f: f.assign(z=f.a + f.b * HALVES), {"group": HALVES}, "repeats 'a'.*group '0'"),
        (lambda f: f, {"group": np.arange(150) % 3}, "two levels.*it has 3.*subset="),
        (lambda f: f, {"group": np.ones(150)}, "two levels.*it has 1"),
        (lambda f: f, {"group": np.arange(150) < 4}, "at least 10 rows in group 'True', not 4"),
        (lambda f: f, {"group": "arm"}, "arm"),
        (lambda f: f, {"group": [0, 1]}, "one value a row"),
        (lambda f: f[:9], {}, "at least 10 rows, not 9"),
        (lambda f: f.cov(), {}, "needs the rows"),
        (lambda f: f, {"missing": "mean"}, "false edges"),
        (lambda f: f, {"missing": "pairwise"}, 'correlation="spearman"'),
        (
            lambda f: f.assign(z=f.a.shift(1).where(f.index < 12)),
            {"missing": "pairwise", "correlation": "spearman"},
            "Only 6 rows have values of .*'z'",
        ),
        (lambda f: f, {"vcov": "classical", "correlation": "kendall"}, "too small for ranks"),
        (lambda f: f, {"vcov": "classical", "cluster": HALVES}, "would ignore cluster"),
        (lambda f: f, {"cluster": HALVES}, "at least 4 clusters, not 2.*unpenalized"),
        (lambda f: f, {"weights": 2.0 ** np.arange(150)}, "150 rows are worth 3.0"),
        (
            lambda f: f.assign(y=f.a > f.a.nlargest(4).min(), z=f.b > f.b.nlargest(4).min()),
            {"correlation": "spearman"},
            "Nearly all rows tie in 'y'.*'z'",
        ),
        (lambda f: f, {"siglevel": 5}, "siglevel"),
        (lambda f: f, {"adjust": "maxT"}, "adjust must be"),
        (lambda f: f, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input(frame, change, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.graph_test(change(frame), **options)
