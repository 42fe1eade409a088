from dataclasses import dataclass, field

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import comb

import hdreg as hd
from hdreg.data.problem import Problem
from hdreg.selection.cross_validation import choose_by_cv
from hdreg.selection.folds import draw_folds
from hdreg.solvers.engine.elastic_net import ElasticNet


def simulate(n, p, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, :3] @ [2, -1.5, 1] + rng.normal(size=n)


@dataclass(frozen=True, kw_only=True, eq=False)
class Counting(ElasticNet):
    """Notes how many points each stretch of each fold solves."""

    solved: list = field(default_factory=list)

    def walk_folds(self, *arguments, **options):
        return [self._counted(walk) for walk in super().walk_folds(*arguments, **options)]

    def _counted(self, walk):
        for stretch in walk:
            self.solved.append(len(stretch.path))
            yield stretch


def test_choose_by_cv_agrees_with_the_public_route():
    X, y = simulate(60, 100, 0)
    cv = hd.glmnet(X, y).cv(5, seed=4)
    problem, fitter = Problem(X, y), ElasticNet()
    folds = draw_folds(problem, fitter.family, 5, np.random.default_rng(4))
    point = choose_by_cv(problem, fitter, folds)
    assert point.grid.tolist() == [cv.at().lambda_]
    np.testing.assert_allclose(point.beta.toarray()[:, 0], cv.coef().iloc[1:], atol=1e-9)


def test_stopping_early_saves_work_and_rarely_changes_the_choice():
    fitter, same = Counting(), []
    for seed in range(20):
        X, y = simulate(100, 200, seed)
        problem, whole = Problem(X, y), hd.glmnet(X, y).cv(5, seed=seed)
        folds = draw_folds(problem, fitter.family, 5, np.random.default_rng(seed))
        early = choose_by_cv(problem, fitter, folds)
        same.append(early.grid == pytest.approx([whole.lambda_min]))
    assert sum(same) >= 19
    assert sum(fitter.solved) < 0.85 * 20 * 5 * 100


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_criteria_follow_the_log_likelihood(family):
    X, signal = simulate(120, 10, 1)
    y = {"gaussian": signal, "binomial": 1.0 * (signal > 0), "poisson": np.exp(signal / 3) // 1}
    path = hd.glmnet(X, y[family], family=family, nlambda=12)
    likelihood = getattr(sm.families, family.title())()
    llf = []
    for _, mean in path.predict().items():
        scale = np.square(y[family] - mean).mean() if family == "gaussian" else 1
        llf.append(likelihood.loglike(y[family], mean.to_numpy(), scale=scale))
    bic = -2 * np.array(llf) + np.log(120) * path.df
    expected = {
        "aic": -2 * np.array(llf) + 2 * path.df,
        "bic": bic,
        "ebic": bic + 2 * np.log(comb(10, path.df)),
    }
    for name, values in expected.items():
        model = path.select(name)
        np.testing.assert_allclose(np.diff(model.selection), np.diff(values), atol=1e-8)
        assert model.lambda_ == path.lambdas[values.argmin()]


def test_a_gamma_models_choice_does_not_depend_on_the_units():
    X, signal = simulate(120, 10, 1)
    family = sm.families.Gamma(sm.families.links.Log())
    paths = [hd.glmnet(X, unit * np.exp(signal / 4), family=family, nlambda=12) for unit in (1, 50)]
    curves = [path.select().selection.to_numpy() for path in paths]
    np.testing.assert_allclose(*curves, atol=1e-4)
    assert {"x1", "x2", "x3"} <= set(paths[0].select().selected)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("penalty", "scale"), [("lasso", 1e-8), ("lasso", 1e8), ("MCP", 1)])
def test_criteria_do_not_choose_an_interpolating_fit(seed, penalty, scale):
    X, y = simulate(80, 500, seed)
    path = hd.ncvreg(X, scale * y, penalty=penalty, lambda_min_ratio=1e-3, nlambda=60)
    assert path.dev_ratio[-1] > 0.999
    for name, most in (("aic", 25), ("bic", 15), ("ebic", 6)):
        model = path.select(name)
        assert {"x1", "x2"} <= set(model.selected)
        assert model.df <= most
        assert model.resid.std() > 0.3 * scale


def test_a_path_of_only_interpolating_fits_is_refused():
    with pytest.raises(hd.InputError, match="too near a perfect fit"):
        hd.glmnet(*simulate(30, 200, 0), lambda_=0.01).select()
