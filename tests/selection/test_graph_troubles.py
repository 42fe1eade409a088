"""Selected graphs of data with missing cells, covariates and weights."""

import graph_fixtures
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import hdreg as hd
from benchmarks.defaults import graphs

truth, frame = graph_fixtures.truth, graph_fixtures.frame
RANKS = {"correlation": "spearman", "missing": "pairwise"}


@pytest.mark.parametrize("method", ["glasso", "tiger", "clime"])
@pytest.mark.parametrize("pattern", ["70%", "same 30 rows", "own 30 rows"])
def test_missing_cells_join_no_independent_columns(method, pattern):
    rng = np.random.default_rng(0)
    for _ in range(3):
        x = rng.standard_normal((300, 12))
        if pattern == "70%":
            x[rng.random(x.shape) < 0.7] = np.nan
        for j in range(3 * (pattern != "70%")):
            x[np.roll(np.arange(300) >= 30, 13 * j * (pattern == "own 30 rows")), j] = np.nan
        assert hd.sugm(x, method=method, **RANKS).select("ebic").n_edges == 0


def test_scarce_columns_hide_no_edges_of_the_others():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.standard_normal((300, 3)), graphs.chains(rng, 300, 9, link=0.4)])
    x[20:, :3] = np.nan
    joined = hd.sugm(x, method="glasso", **RANKS).select("ebic").adjacency.to_numpy()
    assert not joined[:3].any() and joined[3:, 3:].diagonal(2).all()


def test_the_extended_bic_has_the_likelihood_of_the_cells_present(frame):
    holes = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.2)
    graph = hd.sugm(holes, method="clime", missing="pairwise", lambda_=0.2).select("ebic")
    W, deviance = graph.matrix.to_numpy(), 0
    counts = (holes.notna().T * 1) @ (holes.notna() * 1)
    W = W * 12 / np.trace((holes.cov() * (1 - 1 / counts)) @ W)
    for row in (holes - holes.mean()).to_numpy():
        seen = ~np.isnan(row)
        law = multivariate_normal(cov=np.linalg.inv(W)[np.ix_(seen, seen)])
        deviance -= 2 * law.logpdf(row[seen]) + seen.sum() * np.log(2 * np.pi)
    size = np.median(counts.to_numpy()[np.triu_indices(12, 1)])
    penalty = np.count_nonzero(np.triu(W, 1)) * np.log(size * 12**2)
    assert graph.selection.iloc[0] == pytest.approx(deviance + penalty)


def test_a_fold_with_missing_cells_is_judged_on_its_own_normal_scores(frame):
    holes = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    foldid, loss, options = np.arange(150) % 2, 0, {"method": "glasso", "lambda_": 0.2, **RANKS}
    for fold in range(2):
        V, test = np.linalg.inv(hd.sugm(holes[foldid != fold], **options).coef()), holes[fold::2]
        scores = norm.ppf((test.rank() - 0.5) / test.count())
        for row in scores / np.nanstd(scores, axis=0):
            seen = ~np.isnan(row)
            own = V[np.ix_(seen, seen)]
            loss += row[seen] @ np.linalg.solve(own, row[seen]) + np.linalg.slogdet(own)[1]
    graph = hd.sugm(holes, **options).select("cv", foldid=foldid)
    assert graph.nobs == 150 and graph.selection.iloc[0] == pytest.approx(loss / 150)


def questionnaire(seed):
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((2500, 5)) + 0.5 * rng.standard_normal((2500, 1))
    loadings = np.repeat(np.eye(5), 5, axis=1) * 0.6 + rng.normal(0, 0.15, (5, 25))
    return np.clip(np.round(factors @ loadings + rng.standard_normal((2500, 25)) + 4), 1, 6)


def test_stars_goes_back_to_a_stable_graph_whose_edges_have_weights():
    path = hd.sugm(questionnaire(1))
    graph = path.select(seed=1, rep_num=8)
    assert graph.selection[path.lambdas[0]] >= 0.1 > graph.selection[graph.lambda_]
    assert graph.lambda_ > path.lambdas[0] and "extended from" in repr(graph)
    assert graph.n_edges > np.count_nonzero(np.triu(graph.matrix, 1))
    assert (graph.edges().weight != 0).all()
    assert np.count_nonzero(np.triu(graph.partial_correlations, 1)) == graph.n_edges


@pytest.mark.parametrize(
    ("fit", "options"),
    [(hd.sugm, {"method": name, "lambda_": 0.2}) for name in ("tiger", "clime", "glasso")]
    + [(hd.ggm, {"tlist": [5]})],
)
def test_covariates_give_the_graph_of_the_residuals_on_fewer_rows(frame, fit, options):
    """Rotated into the space that the covariates leave, 150 rows become 141 plain ones."""
    data = frame.assign(batch=np.arange(150) % 10)
    design = pd.get_dummies(data.batch).to_numpy(float)
    rotated = np.linalg.svd(design)[0][:, 10:].T @ frame.to_numpy()
    rows = np.linalg.svd(np.ones((141, 1)))[0][:, 1:] @ rotated
    adjusted, plain = fit(data, unpenalized="factor(batch)", **options), fit(rows, **options)
    assert_allclose(adjusted.coef(), plain.coef(), atol=1e-5)
    assert_allclose(adjusted.select("ebic").selection, plain.select("ebic").selection, rtol=1e-5)


@pytest.mark.parametrize("criterion", ["cv", "stars", "ebic"])
def test_batches_of_two_make_no_more_edges_than_plain_rows(criterion):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((240, 15)) + 3 * rng.standard_normal((120, 1)).repeat(2, axis=0)
    data = pd.DataFrame(x).add_prefix("x").assign(pair=np.arange(240) // 2)
    path = hd.sugm(data, method="glasso", unpenalized="factor(pair)")
    assert path.select(criterion, seed=1).n_edges <= 5


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (hd.sugm, {"correlation": "kendall"}, "not linear in the ranks"),
        (hd.graph_test, {"correlation": "spearman"}, "not linear in the ranks"),
        (hd.ggm, {"missing": "mean"}, "needs complete rows"),
        (hd.sugm, {"unpenalized": "factor(id)"}, "take 149 degrees of freedom"),
        (hd.sugm, {"unpenalized": "I(id * 2)", "formula": "~ a + id"}, "determine 'id'"),
        (hd.sugm, {"unpenalized": "agee"}, "agee"),
        (hd.ising, {}, "one of the nodes"),
        (hd.potts, {}, "one of the nodes"),
    ],
)
def test_what_cannot_be_adjusted(frame, fit, options, message):
    with pytest.raises(hd.InputError, match=message):
        fit(data=frame.assign(id=np.arange(150)), **{"unpenalized": "id"} | options)
