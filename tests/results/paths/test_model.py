import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from sklearn import metrics

import hdreg as hd
from hdreg.data.pairwise import column_sds
from hdreg.data.problem import Problem

GLMS = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


@pytest.mark.parametrize("family", GLMS)
def test_refit_is_the_glm_on_the_selected_columns(cohort, formula_of, family):
    formula = formula_of(family) + " + offset(log(exposure))"
    model = hd.glmnet(formula, cohort, family=family, weights="w", nlambda=10).at(index=2)
    assert 0 < model.df < 12
    X, y = model.model_matrix(cohort)[["Intercept", *model.selected]], cohort[formula.split()[0]]
    options = {"offset": np.log(cohort["exposure"]), "var_weights": cohort["w"]}
    peer = sm.GLM(y, X, GLMS[family], **options).fit(tol=1e-12)
    free = peer.params.reindex(model.params.index, fill_value=0)
    np.testing.assert_allclose(model.refit().params, free, atol=1e-6)
    np.testing.assert_allclose(model.refit().resid, peer.resid_response, atol=1e-5)
    blended = 0.25 * model.params + 0.75 * free
    np.testing.assert_allclose(model.refit().refit(0.25).params, blended, atol=1e-6)
    pd.testing.assert_series_equal(model.refit(1).params, model.params)


def test_refit_of_cox_and_multinomial_models(cohort, formula_of):
    model = hd.glmnet(formula_of("cox"), cohort, family="cox", ties="efron").at(0.1)
    peer = sm.PHReg(cohort["time"], cohort[model.selected], cohort["status"], ties="efron").fit()
    np.testing.assert_allclose(model.refit().params[model.selected], peer.params, atol=1e-6)
    model = hd.glmnet(formula_of("multinomial"), cohort, family="multinomial").at(0.1)
    peer = sm.MNLogit(cohort["kind"], sm.add_constant(cohort[model.selected])).fit(disp=0)
    np.testing.assert_allclose(model.refit().fittedvalues, peer.predict(), atol=1e-6)
    np.testing.assert_allclose(model.resid.sum(axis=1), 0, atol=1e-12)


def test_refit_keeps_limits_and_handles_no_columns_and_too_many(cohort, formula_of):
    capped = hd.glmnet(formula_of("gaussian"), cohort, upper_limits=0.5).at(0.1).refit()
    assert capped.params.iloc[1:].max() == pytest.approx(0.5)
    empty = hd.glmnet(formula_of("gaussian"), cohort).at(100).refit()
    assert (empty.df, empty.params["Intercept"]) == (0, pytest.approx(cohort["y"].mean()))
    ridge = hd.glmnet(formula_of("gaussian"), cohort.head(8), alpha=0, lambda_=1).at()
    with pytest.raises(hd.InputError, match="13 coefficients to estimate from 8 rows"):
        ridge.refit()


def test_scores_match_scikit_learn(cohort, formula_of):
    train, new = cohort.iloc[:100], cohort.iloc[100:]
    weighted = {"sample_weight": new["w"]}

    def fit(family):
        model = hd.glmnet(formula_of(family), train, family=family, weights="w", lambda_=0.03).at()
        return model.score(new).to_dict(), new[formula_of(family).split()[0]], model.predict(new)

    scores, y, mean = fit("gaussian")
    mse, r2 = metrics.mean_squared_error, metrics.r2_score
    assert scores == pytest.approx({"mse": mse(y, mean, **weighted), "r2": r2(y, mean, **weighted)})
    scores, y, mean = fit("poisson")
    assert scores["deviance"] == pytest.approx(metrics.mean_poisson_deviance(y, mean, **weighted))
    for family in ("binomial", "multinomial"):
        scores, y, chance = fit(family)
        # scikit-learn 1.6 scores one class at a time.
        classes = [(y, chance)] if chance.ndim == 1 else [(y == k, chance[k]) for k in chance]
        expected = {
            "deviance": 2 * metrics.log_loss(y, chance, **weighted),
            "auc": metrics.roc_auc_score(y, chance, multi_class="ovr", **weighted),
            "brier": sum(metrics.brier_score_loss(*pair, **weighted) for pair in classes),
        }
        assert scores == pytest.approx(expected)


def test_wins_and_losses_score_and_select_as_their_trials(cohort):
    cohort["wins"], cohort["losses"] = np.minimum(cohort["count"], 5), 1 + cohort["case"]
    parts = [cohort.loc[cohort.index.repeat(cohort[n])] for n in ("losses", "wins")]
    trials = pd.concat([part.assign(won=k) for k, part in enumerate(parts)], ignore_index=True)
    options = {"family": "binomial", "lambda_": [0.05, 0.02, 0.001]}
    rows = hd.glmnet("cbind(wins, losses) ~ x1 + x2 + x3", cohort, **options)
    long = hd.glmnet("won ~ x1 + x2 + x3", trials, **options)
    both = rows.at(0.02).score(cohort), long.at(0.02).score(trials)
    np.testing.assert_allclose(both[0][["auc", "brier"]], both[1][["auc", "brier"]], rtol=1e-6)
    curves = [np.diff(path.select("aic").selection) for path in (rows, long)]
    np.testing.assert_allclose(*curves, atol=1e-4)
    assert set(rows.predict(s=0.001, type="class")) == {"wins", "losses"}


def test_score_says_what_it_leaves_out(cohort):
    model = hd.glmnet("case ~ x1", cohort, family="binomial", lambda_=0.01).at()
    with pytest.warns(hd.DataWarning, match="1 of 151 rows"):
        found = model.score(cohort.assign(x1=cohort["x1"].mask(cohort.index == "id0")))
    pd.testing.assert_series_equal(found, model.score(cohort.iloc[1:]))
    with pytest.warns(hd.DataWarning, match="auc cannot be computed"):
        model.score(cohort[cohort["case"] == 1])
    X, y = cohort[["x1"]].to_numpy(), cohort["case"].to_numpy()
    from_arrays = hd.glmnet(X, y, family="binomial", lambda_=0.01).at()
    pd.testing.assert_series_equal(from_arrays.score(X, y), model.score(cohort))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("shift", [0, 1e4])
def test_cox_curves_residuals_and_concordance_match_r(cohort, recorded, ties, shift):
    cohort["x1"] += shift
    formula, r = "Surv(time, status) ~ x1 + x2 + strata(site)", recorded[f"coxph {ties}"]
    model = hd.glmnet(formula, cohort, family="cox", ties=ties, weights="w", lambda_=0).at()
    curves = model.survival(cohort.head(4), r["times"])
    np.testing.assert_allclose(curves.to_numpy().ravel(), r["survival"], atol=1e-6)
    np.testing.assert_allclose(model.resid[:20], r["resid"], atol=1e-6)
    assert model.score(cohort)["c"] == pytest.approx(r["c"][0], abs=1e-8)
    pd.testing.assert_frame_equal(model.survival(times=r["times"]).head(4), curves)
    assert (model.survival(cohort, 0) == 1).all(axis=None)


def test_survival_needs_a_cox_model_and_a_known_stratum(cohort):
    with pytest.raises(hd.InputError, match="need a Cox model"):
        hd.glmnet("y ~ x1", cohort).at(1).survival(cohort, 1)
    model = hd.glmnet("Surv(time, status) ~ x1 + strata(site)", cohort, family="cox").at(0.01)
    for unseen in ("error", "reference", "average"):
        with pytest.raises(hd.InputError, match=r"site|strat"):
            model.survival(cohort.assign(site="new"), 1, unseen=unseen)
    holed = cohort.head(2).assign(x1=[np.nan, 1])
    assert model.survival(holed, 3)[3].isna().tolist() == [True, False]


def test_table_options(cohort, formula_of):
    cohort["x1"] *= 1000
    path = hd.glmnet(formula_of("binomial"), cohort, family="binomial", unpenalized="site")
    model, sds = path.at(0.02), path.model_matrix(cohort).std()
    shown = model.summary(exponentiate=True, standardized=True).frame["Odds ratio per SD"]
    np.testing.assert_allclose(shown, np.exp(model.params * sds)[model.selected])
    largest = (model.params * sds).drop(["Intercept", "site[T.b]"]).abs().nlargest(2).index
    assert set(model.summary(top=2).frame.index) == {"Intercept", "site[T.b]", *largest}
    absent = model.params.index[model.params == 0][0]
    named = model.tidy(terms=[absent, "Intercept"])
    assert named.values.tolist() == [["Intercept", model.params["Intercept"]], [absent, 0]]
    with pytest.raises(hd.InputError, match="x99"):
        model.summary(terms="x1 + x99")
    with pytest.raises(hd.InputError, match="top must be"):
        model.summary(top=0)


def test_a_multinomial_table_is_terms_by_classes(cohort, formula_of):
    model = hd.glmnet(formula_of("multinomial"), cohort, family="multinomial").at(0.05)
    expected = model.params.loc[["Intercept", *model.selected]]
    np.testing.assert_array_equal(model.summary().frame, expected)
    np.testing.assert_allclose(model.summary(exponentiate=True).frame, np.exp(expected))
    cut = model.summary(top=2).frame
    assert len(cut) == 3
    np.testing.assert_array_equal(cut, expected.loc[cut.index])
    assert list(model.tidy()) == ["term", "class", "estimate"]


def test_column_sds_of_dense_sparse_and_incomplete_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 4)) * (rng.uniform(size=(30, 4)) < [0, 0.3, 1, 1]) + [0, 0, 0, 1e9]
    y, weights = np.zeros(30), rng.uniform(size=30)
    expected = np.sqrt(np.diag(np.cov(X.T, aweights=weights, ddof=0)) * 30 / 29)
    for matrix in (X, sp.csc_array(X)):
        np.testing.assert_allclose(column_sds(Problem(matrix, y, weights)), expected, rtol=1e-6)
    X[0] = np.nan
    expected = np.nanstd(X, axis=0) * np.sqrt(30 / 29)
    np.testing.assert_allclose(column_sds(Problem(X, y, pairwise=True)), expected, rtol=1e-6)
