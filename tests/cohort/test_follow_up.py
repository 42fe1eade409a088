"""Spells, strata with their own slopes, and competing risks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdreg as hd

SPELLS = "Surv(start, stop, event) ~ age + year + surgery + transplant"
CAUSES = "Surv(time, cause) ~ age + sex + hgb + creat + mspike"


def unpenalised(formula, data, family="cox", **options):
    return hd.glmnet(formula, data, family=family, lambda_=0, **options).at(0)


def sandwich(model, clusters):
    problem = model._record.design.problem
    likelihood, eta = model._record.fitter.family.likelihood(problem), model._record.link(None)
    bread = np.linalg.inv(likelihood.information(eta, problem.X))
    scores = pd.DataFrame(likelihood.row_scores(eta, problem.X)).groupby(clusters).sum()
    return np.linalg.norm(scores.to_numpy() @ bread, axis=0)


@pytest.mark.parametrize("case", ["breslow", "efron", "weighted", "strata"])
def test_spells_agree_with_coxph(case, heart, answers):
    formula = SPELLS
    if case == "strata":
        formula = "Surv(start, stop, event) ~ transplant + age:strata(surgery)"
    weights = 1 + heart.id % 3 if case == "weighted" else None
    model = unpenalised(
        formula, heart, ties=case if case == "breslow" else "efron", weights=weights
    )
    expected = answers["heart"][case]
    assert_allclose(model.params, expected["coef"], atol=1e-7)
    assert_allclose(model.resid, expected["resid"], atol=1e-6)
    assert_allclose(sandwich(model, heart.id), expected["robust"], rtol=1e-6)
    if weights is None:
        assert_allclose(model.score(heart)["c"], expected["c"], rtol=1e-8)


def test_spells_agree_with_glmnet_and_survfit(heart, answers):
    X, y = heart[["age", "year", "surgery", "transplant"]], heart[["start", "stop", "event"]]
    path = hd.glmnet(X, y.to_numpy(), family="cox", lambda_=[0.08, 0.03, 0.005])
    assert_allclose(path.coef(), answers["heart_glmnet"], atol=1e-5)
    curves = unpenalised(SPELLS, heart, ties="efron").survival(heart[:3], [30, 200, 1000])
    assert_allclose(curves, answers["heart_survival"], atol=1e-7)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cutting_follow_up_changes_nothing(ties, mgus2):
    whole = mgus2.assign(start=0.0, dead=mgus2.cause > 0)
    cut = whole.time * np.random.default_rng(0).uniform(0.1, 0.9, len(whole))
    halves = pd.concat([whole.assign(time=cut, dead=False), whole.assign(start=cut)])
    terms = "~ age + hgb + strata(sex)"
    one = unpenalised(f"Surv(time, dead) {terms}", whole, ties=ties)
    two = unpenalised(f"Surv(start, time, dead) {terms}", halves, ties=ties)
    assert_allclose(two.params, one.params, rtol=1e-7)
    assert_allclose(two.survival(whole[:4], [50, 99]), one.survival(whole[:4], [50, 99]), rtol=1e-7)


def test_slopes_by_stratum(mgus2):
    data = mgus2.assign(dead=mgus2.cause > 0, old=np.where(mgus2.age > 70, "yes", "no"))
    both = unpenalised("Surv(time, dead) ~ (hgb + old):strata(sex)", data)
    assert len(both.params) == 4
    for sex, rows in data.groupby("sex"):
        own = unpenalised("Surv(time, dead) ~ hgb + old", rows)
        assert_allclose(sorted(both.params.filter(like=f"[{sex}]")), sorted(own.params), rtol=1e-6)
        assert_allclose(both.survival(rows[:2], [60]), own.survival(rows[:2], [60]), rtol=1e-6)
    crossed = unpenalised("Surv(time, dead) ~ (hgb + old) * strata(sex)", data)
    assert len(crossed.params) == 4
    assert_allclose(crossed.resid, both.resid, atol=1e-6)


@pytest.mark.parametrize("cause", [1, 2])
def test_fine_gray_agrees_with_cmprsk(cause, mgus2, answers):
    model, expected = (
        unpenalised(CAUSES, mgus2, "finegray", event=cause),
        answers["mgus2"][cause - 1],
    )
    order = model.params.index.get_indexer(["age", "sex[T.M]", "hgb", "creat", "mspike"])
    assert_allclose(model.params.iloc[order], expected["coef"], atol=1e-7)
    assert_allclose(sandwich(model, mgus2.index)[order], expected["se"], rtol=1e-6)
    restored = pickle.loads(pickle.dumps(model))
    assert_allclose(restored.incidence(mgus2[:3], [60, 120, 240]), expected["incidence"], atol=1e-7)


def test_causes_by_name(mgus2):
    named = mgus2.assign(cause=mgus2.cause.map({0: "alive", 1: "pcm", 2: "dead"}))
    model = unpenalised(CAUSES, named, "finegray", event="pcm", censored="alive")
    assert_allclose(model.params, unpenalised(CAUSES, mgus2, "finegray", event=1).params)
    for options, message in [
        ({"event": "pcm"}, "censored="),
        ({"censored": "alive"}, "Name the one to model"),
        ({"event": "pmc", "censored": "alive"}, "'pmc' is not among the causes"),
        ({"event": "pcm", "censored": "lost"}, "'lost' is not among the causes"),
        ({"event": "alive", "censored": "alive"}, "means censored"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            unpenalised(CAUSES, named, "finegray", **options)
    named.loc[5, "cause"] = "emigrated"
    with pytest.raises(hd.InputError, match="'emigrated' in row 5"):
        model.score(named)
    with pytest.raises(hd.InputError, match="incidence"):
        model.survival()


def test_bad_spells_name_their_rows(heart):
    with pytest.raises(hd.InputError, match="is 50 in row 0, which is not before the stop"):
        unpenalised(SPELLS, heart.assign(start=heart.start.mask(heart.index == 0, 50)))
    early = heart.assign(start=heart.start.mask(heart.index == 3, 0.5))
    with pytest.raises(hd.InputError, match=r"\(0, 1\] in row 2 and \(0.5, 16\] in row 3"):
        unpenalised(SPELLS, early, cluster="id")
    with pytest.raises(hd.InputError, match="overlap"):
        hd.glmnet(SPELLS, early, family="cox").cv(cluster="id")
    with pytest.raises(hd.InputError, match="without a start"):
        unpenalised(SPELLS, heart, "finegray")


@pytest.mark.parametrize("front", [hd.glmnet, hd.ncvreg, hd.adaptive_lasso, hd.group_lasso])
def test_every_penalty_takes_both(front, heart, mgus2):
    for path, cluster in [
        (front(SPELLS, heart, family="cox", nlambda=8), "id"),
        (front(CAUSES, mgus2[:400], family="finegray", event=2, nlambda=8), None),
    ]:
        assert path.converged.all()
        assert path.cv(3, cluster=cluster, type_measure="C", seed=1).cvm.max() > 0.55


def test_tables_of_spells_allow_for_the_subject(heart, answers):
    options = {"family": "cox", "ties": "efron", "cluster": "id"}
    fit = hd.debiased_lasso(SPELLS, heart, vcov="HC1", **options)
    expected = answers["heart"]["efron"]
    assert_allclose(fit.params, expected["coef"], atol=1e-6)
    # R has no small-sample factors. These are for 103 subjects, 75 events and 4 coefficients.
    assert_allclose(fit.bse, np.sqrt(103 / 102 * 74 / 71) * np.array(expected["robust"]), rtol=1e-5)
    split = hd.hdglm(SPELLS, heart, unpenalized="age + year", bootstrap=3, seed=1, **options)
    assert "103" in str(split.summary())
    assert (split.conf_int().lower[:2] < expected["coef"][:2]).all()
    assert (split.conf_int().upper[:2] > expected["coef"][:2]).all()


def test_tables_of_competing_risks_are_robust(mgus2, answers):
    options = {"family": "finegray", "event": 2}
    fit = hd.debiased_lasso(CAUSES, mgus2, vcov="HC1", **options)
    events, expected = (mgus2.cause == 2).sum(), answers["mgus2"][1]
    assert_allclose(fit.params, expected["coef"], atol=1e-6)
    assert_allclose(fit.bse, np.sqrt(events / (events - 5)) * np.array(expected["se"]), rtol=1e-5)
    split = hd.hdglm(CAUSES, mgus2, bootstrap=2, seed=1, **options)
    assert split.pvalues_adj["age"] < 1e-6
    assert "robust" in str(split.summary())
    for front in (hd.hdglm, hd.debiased_lasso):
        with pytest.raises(hd.InputError, match="not valid"):
            front(CAUSES, mgus2, vcov="classical", **options)
