import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import hdreg as hd

FOLDID = np.arange(151) % 5
R_CASES = {
    "gaussian": ["mse", "mae"],
    "binomial": ["deviance", "mse", "mae", "class", "auc"],
    "poisson": ["deviance", "mse", "mae"],
    "multinomial": ["deviance", "mse", "mae", "class"],
    "cox": ["deviance", "C"],
}


@pytest.mark.parametrize(("family", "measure"), [(f, m) for f in R_CASES for m in R_CASES[f]])
def test_every_measure_matches_cv_glmnet(cohort, formula_of, recorded, family, measure):
    grid, r = [0.15, 0.08, 0.04, 0.02, 0.01], recorded[f"cv {family} {measure}"]
    path = hd.glmnet(formula_of(family), cohort, family=family, weights="w", lambda_=grid)
    cv = path.cv(foldid=FOLDID, type_measure=measure)
    np.testing.assert_allclose(cv.cvm, r["cvm"], rtol=1e-5)
    np.testing.assert_allclose(cv.cvsd, r["cvsd"], rtol=1e-4)
    assert [cv.lambda_min, cv.lambda_1se] == r["chosen"]


@pytest.mark.parametrize("family", R_CASES)
def test_oof_is_what_a_fit_without_the_fold_predicts(cohort, formula_of, family):
    cohort.loc[cohort.index[::7], "x1"] = np.nan
    options = {"family": family, "missing": "mean", "lambda_": [0.2, 0.05, 0.01]}
    cv = hd.glmnet(formula_of(family), cohort, **options).cv(3, seed=0, rule="1se")
    for fold in range(3):
        train, test = cohort[cv.foldid != fold], cohort[cv.foldid == fold]
        model = hd.glmnet(formula_of(family), train, **options).at(cv.lambda_1se)
        level = np.exp(model.predict(type="link").mean()) if family == "cox" else 1
        np.testing.assert_allclose(cv.oof.loc[test.index], model.predict(test) / level, atol=1e-5)


def test_rules_name_the_points(cohort, formula_of):
    cv = hd.glmnet(formula_of("gaussian"), cohort, nlambda=20).cv(5, seed=0)
    assert cv.lambda_1se > cv.lambda_min == cv.at().lambda_ == cv.at().selection.idxmin()
    pd.testing.assert_series_equal(cv.coef(), cv.path.coef(cv.lambda_min))
    pd.testing.assert_series_equal(cv.coef("lambda.1se"), cv.at("1se").params)
    pd.testing.assert_series_equal(cv.predict(cohort, 0.3), cv.at(0.3).predict(cohort))
    assert np.square(cohort["y"] - cv.oof).mean() == pytest.approx(cv.cvm.min())


def test_the_seed_decides_the_result_and_workers_do_not(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, nlambda=15)
    drawn = path.cv(4, repeats=2)
    np.testing.assert_array_equal(path.cv(4, repeats=2, seed=drawn.seed, n_jobs=2).cvm, drawn.cvm)
    pd.testing.assert_frame_equal(drawn.assess(3), drawn.assess(3, n_jobs=2), check_exact=True)


def test_repeats_average_the_splits_without_shrinking_the_error(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, nlambda=5)
    cv = path.cv(4, repeats=3, seed=0)
    singles = [path.cv(foldid=cv.foldid[k]) for k in range(3)]
    assert not cv.foldid[0].equals(cv.foldid[1])
    np.testing.assert_allclose(cv.cvm, np.mean([one.cvm for one in singles], axis=0))
    np.testing.assert_allclose(cv.cvsd**2, np.mean([one.cvsd**2 for one in singles], axis=0))


def test_groups_keep_copies_of_a_row_from_leaking():
    rng = np.random.default_rng(0)
    patient = np.repeat(np.arange(40), 3)
    X, y = rng.normal(size=(40, 100))[patient], rng.normal(size=40)[patient]
    path = hd.glmnet(X, y, nlambda=15)
    leaky, grouped = path.cv(5, seed=0), path.cv(5, cluster=patient, seed=0)
    assert grouped.foldid.groupby(patient).nunique().max() == 1
    assert leaky.assess(4).loc["model", "r2"] > 0.6
    assert grouped.assess(4).loc["model", "r2"] < 0.1


def test_foldid_follows_shuffled_and_dropped_rows(cohort):
    cohort["fold"] = np.array(list("vwxyz"))[FOLDID]
    holed = cohort.assign(x1=cohort["x1"].mask(cohort.index == "id3"))
    expected = hd.glmnet("y ~ x1 + x2", cohort.drop("id3"), nlambda=4).cv(foldid="fold")
    found = hd.glmnet("y ~ x1 + x2", holed, nlambda=4).cv(foldid=cohort["fold"][::-1])
    np.testing.assert_allclose(found.cvm, expected.cvm, rtol=1e-12)


def test_several_alphas_share_their_folds(cohort, formula_of):
    formula, alphas = formula_of("gaussian"), [0.05, 1, 0.5]
    cv = hd.cv_glmnet(formula, cohort, alpha=alphas, nlambda=15, nfolds=4, seed=3)
    singles = [hd.glmnet(formula, cohort, alpha=a, nlambda=15).cv(4, seed=3) for a in alphas]
    expected = pd.Series([single.cvm.min() for single in singles], alphas)
    np.testing.assert_allclose(cv.comparison.loc[alphas, "cvm"], expected)
    assert cv.alpha == expected.idxmin()
    assert f"best alpha on these folds is {cv.alpha:g}" in str(cv)


def test_folds_that_end_early_keep_their_last_model(cohort, formula_of):
    path = hd.glmnet(formula_of("gaussian"), cohort, dfmax=6, nlambda=40)
    cv, errors = path.cv(foldid=FOLDID), []
    for fold in range(5):
        train, test = cohort[fold != FOLDID], cohort[fold == FOLDID]
        whole = hd.glmnet(formula_of("gaussian"), train, lambda_=path.lambdas)
        last = np.argmax(np.r_[whole.df, 99] > 6) - 1
        errors.extend(test["y"] - whole.predict(test, index=last))
    assert "paths of some folds had ended" in str(cv)
    assert cv.cvm[-1] == pytest.approx(np.mean(np.square(errors)))


def test_three_cases_in_forty_rows(cohort):
    rare = cohort.head(40).assign(case=np.arange(40) < 3)
    path = hd.glmnet("case ~ x1 + x2", rare, family="binomial", nlambda=5, lambda_min_ratio=0.1)
    cv = path.cv(type_measure="auc", seed=0)
    assert np.isfinite([cv.cvm, cv.cvsd]).all()
    assert "7 of 10 folds had no pair" in str(cv)
    with pytest.raises(hd.InputError, match="Use fewer folds"):
        path.cv(40, type_measure="auc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nfolds": 1}, "nfolds must be"),
        ({"repeats": 0}, "repeats must be"),
        ({"rule": "best"}, "rule must be"),
        ({"type_measure": "auc"}, "does not apply to the gaussian family"),
        ({"foldid": np.ones(151)}, "one fold"),
        ({"foldid": FOLDID[:9]}, "foldid"),
        ({"foldid": FOLDID, "repeats": 2}, "repeats cannot apply"),
    ],
)
def test_bad_options_are_named(cohort, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.glmnet("y ~ x1", cohort, nlambda=3).cv(**options)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_assess_is_the_users_procedure_inside_outer_folds(cohort, formula_of, family):
    """With foldid as the groups of 5 outer folds, nothing is random, so it can be redone."""
    cohort.loc[cohort.index[::7], "x1"] = np.nan
    cohort["fold"], formula = FOLDID, formula_of(family)
    response, options = formula.split()[0], {"family": family, "missing": "mean"}

    def tune(rows):
        path = hd.glmnet(formula, rows, unpenalized="site", nlambda=12, **options)
        return path.cv(foldid="fold", rule="1se")

    found = tune(cohort).assess(5)
    procedures = {
        "model": lambda rows: tune(rows).at(),
        "baseline": lambda rows: hd.glmnet(f"{response} ~ site", rows, lambda_=0, **options).at(),
    }
    for name, fit in procedures.items():
        models = [(fit(cohort[k != FOLDID]), cohort[k == FOLDID]) for k in range(5)]
        scores = pd.DataFrame([model.score(test) for model, test in models])
        sizes = np.bincount(FOLDID)
        for measure in scores.columns.drop("r2", errors="ignore"):
            error = np.sqrt(np.cov(scores[measure], aweights=sizes, ddof=0) / 4)
            expected = [np.average(scores[measure], weights=sizes), error]
            assert list(found.loc[name, [measure, f"{measure}_se"]]) == pytest.approx(
                expected, 1e-4
            )
        if family == "gaussian":
            pooled = pd.concat([model.predict(test) for model, test in models])
            expected = metrics.r2_score(cohort["y"], pooled[cohort.index])
            assert found.loc[name, "r2"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("family", "measure"), [("binomial", "auc"), ("cox", "C")])
def test_pure_noise_is_assessed_at_chance(family, measure):
    nested, flattered = [], []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        X, status = rng.normal(size=(60, 100)), rng.permutation(60) % 2
        y = status if family == "binomial" else np.c_[rng.exponential(size=60), status]
        path = hd.glmnet(X, y, family=family, nlambda=8, lambda_min_ratio=0.3)
        cv = path.cv(3, type_measure=measure, seed=seed)
        nested.append(cv.assess(3).loc["model", measure.lower()])
        flattered.append(cv.cvm.max())
    assert abs(np.mean(nested) - 0.5) < 3 * np.std(nested, ddof=1) / np.sqrt(24)
    assert np.mean(flattered) > np.mean(nested)
