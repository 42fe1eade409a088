from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso

import hdreg as hd
from hdreg.formula import build_design
from hdreg.results.paths.path import fit_path, fit_paths
from hdreg.solvers.engine.elastic_net import ElasticNet

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial", "cox"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Faulty(ElasticNet):
    """Misses the tolerance below one lambda, and has no solution below another."""

    misses_below: float = 0.0
    ends_below: float = 0.0

    def fit(self, problem, grid=None):
        path = super().fit(problem, grid)
        path = replace(path, kkt=np.where(path.grid < self.misses_below, 0.5, path.kkt))
        reached = np.flatnonzero(path.grid >= self.ends_below)
        reason = "the test says so" if len(reached) < len(path) else None
        return replace(path.take(reached), stop_reason=reason)

    def solve(self, problem, path, points):
        return self.fit(problem, points)

    def walk_folds(self, problem, grid, folds, whole=False):
        return [self._walk_whole(problem, grid, fold) for fold in folds]


@pytest.fixture
def design(cohort, formula_of):
    return build_design(formula_of("gaussian"), cohort, family=ElasticNet().family)


def test_points_off_the_grid_are_solved_in_the_order_given(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, lambda_=[1.5, 0.01], standardize=False)
    points = [0.2, 1.5, 0.7, 0.2, 9]
    found = path.coef(points)
    assert list(found.columns) == points
    for k, point in enumerate(points):
        peer = Lasso(point, tol=1e-12).fit(cohort.iloc[:, :12], cohort["y"])
        np.testing.assert_allclose(found.iloc[:, k], [peer.intercept_, *peer.coef_], atol=1e-6)
    pd.testing.assert_series_equal(path.coef(index=-1), path.coef(0.01))
    assert path.coef([0.2]).shape == (13, 1)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_are_the_model_matrix_times_the_coefficients(cohort, formula_of, family):
    path = hd.glmnet(formula_of(family) + " + site", cohort, family=family, lambda_=[0.1, 0.01])
    new = cohort.iloc[[7, 2, 9]]
    link = path.model_matrix(new) @ path.coef(0.05)
    assert ("Intercept" in path.coef(0.05).index) == (family != "cox")
    np.testing.assert_allclose(path.predict(new, 0.05, "link"), link, atol=1e-12)
    mean = {"gaussian": link, "binomial": 1 / (1 + np.exp(-link))}.get(family, np.exp(link))
    if family == "multinomial":
        mean = mean.div(mean.sum(axis=1), axis=0)
    np.testing.assert_allclose(path.predict(new, 0.05), mean, rtol=1e-12)
    np.testing.assert_allclose(path.at(0.05).fittedvalues.loc[new.index], mean, rtol=1e-12)
    everywhere = path.predict(new)
    assert everywhere.index.equals(new.index)
    np.testing.assert_allclose(everywhere[0.01], path.predict(new, 0.01), rtol=1e-12)
    assert path.df.tolist() == [len(path.at(s).selected) for s in path.lambdas]
    assert path.dev_ratio[0] < path.dev_ratio[1] < 1


@pytest.mark.parametrize("family", FAMILIES)
def test_the_empty_model_explains_nothing(cohort, formula_of, family):
    offset = "" if family == "multinomial" else " + offset(log(exposure))"
    path = hd.glmnet(formula_of(family) + offset, cohort, family=family, weights="w", nlambda=2)
    assert path.dev_ratio[0] == pytest.approx(0, abs=1e-9)


def test_classes_keep_their_labels_and_incomplete_rows_are_nan(cohort):
    cohort["sick"] = np.where(cohort["case"] == 1, "ill", "well")
    new = cohort.head(6).assign(x1=lambda d: d["x1"].mask(d.index == "id2"))
    binary = hd.glmnet("sick ~ x1 + x2", cohort, family="binomial", event="ill", lambda_=0.01)
    expected = np.where(binary.predict(new, 0.01) > 0.5, "ill", "well")
    found = binary.predict(new, 0.01, "class")
    assert found.isna().tolist() == [False, False, True, False, False, False]
    assert found.drop("id2").tolist() == np.delete(expected, 2).tolist()
    several = hd.glmnet("kind ~ x1 + x2", cohort, family="multinomial", lambda_=[0.05, 0.01])
    assert list(several.coef(0.01).columns) == ["a", "b", "c"]
    assert several.coef().shape == (9, 2)
    classes, chances = several.predict(s=0.01, type="class"), several.predict(s=0.01)
    assert classes.tolist() == chances.idxmax(axis=1).tolist()
    assert several.predict(new).loc["id2"].isna().all()


@pytest.mark.parametrize("bound", [0, 0.01, 1.3, 3.2])
def test_a_bound_gives_the_constrained_optimum_also_beyond_the_grid(cohort, formula_of, bound):
    X, y = cohort.iloc[:, :12].to_numpy(), cohort["y"].to_numpy()
    model = hd.glmnet(formula_of("gaussian"), cohort, lambda_=[1, 0.5]).at(bound=bound)
    slopes, level = cp.Variable(12), cp.Variable()
    within = [cp.norm1(cp.multiply(slopes, X.std(axis=0))) <= bound]
    best = cp.Problem(cp.Minimize(cp.sum_squares(y - level - X @ slopes)), within).solve("CLARABEL")
    assert np.abs(model.params.iloc[1:] * X.std(axis=0)).sum() == pytest.approx(bound, rel=1e-9)
    assert np.square(model.resid).sum() == pytest.approx(best, rel=1e-7)


def test_a_bound_that_does_not_bind_gives_least_squares(cohort):
    model = hd.glmnet("y ~ x1 + x2", cohort).at(bound=1e6)
    X = model.model_matrix(cohort)
    np.testing.assert_allclose(model.params, np.linalg.lstsq(X, cohort["y"], rcond=None)[0])
    assert model.lambda_ == 0
    assert "does not bind" in str(model)


def test_tidy_lists_the_non_zero_coefficients(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, nlambda=6)
    wide = path.tidy().pivot(index="term", columns="lambda", values="estimate")
    np.testing.assert_array_equal(wide.reindex_like(path.coef()).fillna(0), path.coef())
    per_sd = path.tidy(standardized=True, terms="x2")
    np.testing.assert_allclose(per_sd["estimate"], path.coef().loc["x2"] * cohort["x2"].std())


def test_unconverged_points_are_never_returned_silently(design):
    with pytest.warns(hd.ConvergenceWarning, match="2 of 3 points") as caught:
        path = fit_path(design, Faulty(misses_below=0.5), np.array([2, 0.1, 0.05]))
    assert [warning.filename for warning in caught] == [__file__]
    assert path.converged.tolist() == [True, False, False]
    assert "did not converge" in str(path)
    assert path.at(2).converged
    choices = [path.select, lambda: path.at(0.1), lambda: path.at(0.2), lambda: path.coef(0.2)]
    for choose in (*choices, lambda: path.at(bound=3), lambda: path.cv(3, seed=0)):
        with pytest.warns(hd.ConvergenceWarning) as caught:
            choose()
        assert len(caught) == 1


def test_several_paths_warn_once_for_a_cause(design):
    fitters = [Faulty(misses_below=0.5, alpha=alpha) for alpha in (1, 0.5)]
    with pytest.warns(hd.ConvergenceWarning) as caught:
        fit_paths(design, fitters, np.array([1, 0.1]))
    assert len(caught) == 1


def test_a_path_that_ends_early_says_where_and_why(design):
    assert "since the test says so" in str(fit_path(design, Faulty(ends_below=0.5)))
    with pytest.warns(hd.DataWarning, match="ends at lambda = 1, since the test says so"):
        path = fit_path(design, Faulty(ends_below=0.5), np.array([1, 0.1]))
    assert path.at(0.7).lambda_ == 0.7
    with pytest.raises(hd.InputError, match=r"no solution at lambda = 0\.1, since the test"):
        path.coef(0.1)
    with pytest.raises(hd.InputError, match="out of this path's reach"):
        path.at(bound=100)


def test_an_empty_path_prints_and_refuses_choices(design, cohort):
    with pytest.warns(hd.DataWarning, match="no points"):
        path = fit_path(design, Faulty(ends_below=0.5), np.array([0.1]))
    assert "no points, since the test says so" in path._repr_html_()
    assert (path.coef().shape, path.predict(cohort).shape) == ((13, 0), (151, 0))
    assert path.tidy().empty
    assert path.at(1.0).df > 0
    for method in (path.select, path.cv, path.plot, path.at):
        with pytest.raises(hd.InputError, match="no points"):
            method()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda path: path.coef(-1), "s must not be negative"),
        (lambda path: path.coef("min"), r"cv\(\)"),
        (lambda path: path.coef(np.nan), "s holds nan"),
        (lambda path: path.coef(1, index=0), "not both"),
        (lambda path: path.coef(index=3), "index must be"),
        (lambda path: path.coef(index=0.5), "whole number"),
        (lambda path: path.at(), "one point"),
        (lambda path: path.at([1, 2]), "one point"),
        (lambda path: path.at(1, bound=1), "one point"),
        (lambda path: path.at(bound=-1), "bound must be"),
        (lambda path: path.predict(type="class"), "binomial or multinomial"),
        (lambda path: path.predict(offset=[1]), "belongs to newdata"),
        (lambda path: path.select("bic", gamma=0.5), "belongs to 'ebic'"),
        (lambda path: path.select("cv"), "criterion must be"),
        (lambda path: path.tidy(exponentiate=True), "log or logit link"),
    ],
)
def test_bad_arguments_are_named(design, call, message):
    with pytest.raises(hd.InputError, match=message):
        call(fit_path(design, ElasticNet(nlambda=3)))


def test_a_path_has_lambdas_or_times(design):
    with pytest.raises(AttributeError, match=r"Use \.lambdas"):
        _ = fit_path(design, ElasticNet(nlambda=3)).t


def test_25000_columns_print_one_screen():
    rng = np.random.default_rng(0)
    X = sp.random(40, 25_000, density=0.1, format="csc", random_state=rng)
    path = hd.glmnet(X, rng.normal(size=40), alpha=0.01, nlambda=20, lambda_min_ratio=0.3)
    model = path.at(index=-1)
    assert model.df > 200
    assert max(len(repr(result).splitlines()) for result in (path, model)) <= 30
    assert len(str(model.summary()).splitlines()) <= 62
    assert len(model.summary().frame) == model.df + 1
