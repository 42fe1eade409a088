"""A cohort study from frame to table and figure, and its options in every front end."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import brier_score_loss, roc_auc_score

import hdreg as hd
from benchmarks.cohort import analyse, simulate, study

ADJUST = {"unpenalized": "age + sex + factor(batch)", "missing": "mean"}
ADJUSTERS = ["age", "sex[T.male]", "factor(batch)[T.B]", "factor(batch)[T.C]"]
SIGNALS = ["ENSG00000000000", "ENSG00000000001"]


@pytest.fixture(scope="module")
def found():
    found = analyse(*study(150, 200))
    yield found
    plt.close(found.figure)


def test_the_analysis_finds_the_genes_and_keeps_every_patient(found):
    assert found.binary.nobs == found.survival.nobs == found.hazards.nobs == 150
    for model in found.binary.at(), found.survival.at():
        assert set(model.params.index) - {"Intercept"} == {*ADJUSTERS, *found.genes}
        assert model.params[SIGNALS[0]] > 0 > model.params[SIGNALS[1]]
    adjusted = found.hazards.pvalues_adj.drop(ADJUSTERS)
    assert list(adjusted.index[adjusted < 0.05]) == SIGNALS
    assert_allclose(found.hazards.pvalues_adj[ADJUSTERS], found.hazards.pvalues[ADJUSTERS])


def test_performance_beats_the_adjusters_and_carries_to_a_new_batch(found):
    assert found.auc.auc["model"] > found.auc.auc["baseline"] + 0.1
    assert found.concordance.c["model"] > found.concordance.c["baseline"] + 0.1
    risk = found.binary.predict(found.validation, unseen="average")
    relapsed = found.validation.outcome == "relapse"
    assert found.external["auc"] == pytest.approx(roc_auc_score(relapsed, risk))
    assert found.external["brier"] == pytest.approx(brier_score_loss(relapsed, risk))
    assert found.external["auc"] > 0.75


def test_the_table_and_the_figure(found):
    text = found.table.as_text()
    assert all(name in text for name in [*ADJUSTERS, *SIGNALS, "Hazard ratio"])
    found.figure.canvas.draw()
    forest, *curves = found.figure.axes[:4]
    assert {*ADJUSTERS, *SIGNALS} <= {label.get_text() for label in forest.get_yticklabels()}
    assert all(ax.lines and ax.get_xlabel() and ax.get_ylabel() for ax in curves)


def test_genes_of_other_patients_are_an_error():
    patients, genes = simulate(40, 5)
    data = {**patients, "genes": genes.rename(index={"P0-007": "P9-999"})}
    with pytest.raises(hd.InputError, match="P0-007"):
        hd.glmnet("outcome ~ genes", data, family="binomial", **ADJUST)


@pytest.mark.parametrize(
    ("response", "family", "measure"),
    [("outcome", "binomial", "auc"), ("Surv(months, status)", "cox", "c")],
)
def test_pure_noise_scores_a_half(response, family, measure):
    scores = []
    for seed in range(40):
        cohort = pd.concat(simulate(80, 100, seed=seed, effect=0), axis=1)
        options = {"family": family, "nlambda": 10, "lambda_min_ratio": 0.3, **ADJUST}
        cv = hd.glmnet(f'{response} ~ matches("^ENSG")', cohort, **options).cv(3, seed=seed)
        scores.append(cv.assess(outer=3)[measure]["model"])
    error = np.std(scores, ddof=1) / np.sqrt(len(scores))
    assert error < 0.025 and abs(np.mean(scores) - 0.5) < 3 * error


NUMBER, BINARY, SURVIVAL = "log(months)", "outcome", "Surv(months, status)"
EVENTS = {BINARY: ("binomial", "relapse"), SURVIVAL: ("cox", "dead")}  # neither is the later level
QUICK_CV = {"nfolds": 3, "seed": 1}
FRONT_ENDS = [
    ("glmnet", {"nlambda": 8}, [NUMBER, BINARY, SURVIVAL]),
    ("ncvreg", {"nlambda": 8}, [NUMBER, BINARY, SURVIVAL]),
    ("adaptive_lasso", {"nlambda": 8, "seed": 1}, [NUMBER, BINARY, SURVIVAL]),
    ("group_lasso", {"nlambda": 8}, [NUMBER, BINARY, SURVIVAL]),
    ("fused_lasso", {"nlambda": 8, "lambda1": 0.1}, [NUMBER]),
    *[("slim", {"nlambda": 8, "q": q}, [NUMBER]) for q in (1, 1.5, 2)],
    *[("slim", {"nlambda": 8, "method": m}, [NUMBER]) for m in ("lasso", "dantzig")],
    *[("lars", {"type": t}, [NUMBER]) for t in ("lasso", "lar", "forward_stagewise")],
    ("lasso_qp", {"bound": 5}, [NUMBER]),
    ("lb", {"nt": 8, "trate": 5}, [NUMBER, BINARY]),
    ("iss", {}, [NUMBER]),
    ("cv_glmnet", {"nlambda": 8, **QUICK_CV}, [NUMBER, BINARY, SURVIVAL]),
    ("cv_ncvreg", {"nlambda": 8, **QUICK_CV}, [NUMBER, BINARY, SURVIVAL]),
    ("cv_lars", QUICK_CV, [NUMBER]),
    ("cv_lb", {"nt": 8, "trate": 5, **QUICK_CV}, [NUMBER, BINARY]),
    ("cv_iss", QUICK_CV, [NUMBER]),
    ("hdlm", {"bootstrap": 3, "seed": 1}, [NUMBER]),
    ("hdlm", {"max_size": 0, "seed": 1}, [NUMBER]),
    ("hdglm", {"bootstrap": 3, "seed": 1}, [BINARY, SURVIVAL]),
    ("hdlm", {"bayes": True, "seed": 1}, [NUMBER]),
    ("hdglm", {"bayes": True, "bayes_iters": 3000, "seed": 1}, [BINARY]),
    ("debiased_lasso", {}, [NUMBER, BINARY]),
]
CASES = [
    pytest.param(name, options, response, id=f"{name}-{i}-{response.split('(')[0]}")
    for i, (name, options, responses) in enumerate(FRONT_ENDS)
    for response in responses
]


def fit(name, options, response, cohort):
    if response in EVENTS:
        options = dict(zip(("family", "event"), EVENTS[response], strict=True)) | options
    return getattr(hd, name)(f'{response} ~ matches("^ENSG")', cohort, **ADJUST, **options)


def one_model(result):
    if isinstance(result, hd.Path):
        return result.at(index=3)
    return result.at("min") if isinstance(result, hd.CV) else result


@pytest.fixture(scope="module")
def cohort():
    patients, genes = simulate(140, 12, effect=1)
    return patients.join(genes)


@pytest.mark.parametrize(("name", "options", "response"), CASES)
def test_adjusters_events_fills_and_new_levels(name, options, response, cohort):
    result = fit(name, options, response, cohort)
    model = one_model(result)
    slopes = model.params
    assert model.nobs == len(cohort) and cohort.age.isna().any()
    assert (slopes[ADJUSTERS] != 0).all()
    if isinstance(result, hd.Path):
        assert (result.coef().loc[ADJUSTERS] != 0).all(axis=None)
    for text in repr(model), model.summary().as_text(), model.summary(top=1).as_html():
        assert all(label in text for label in ADJUSTERS)

    if response in EVENTS:
        assert f"event is {EVENTS[response][1]}" in model.summary().as_text()
    sign = 1 if response in EVENTS else -1  # a high risk means a short life
    assert sign * slopes[SIGNALS[0]] > 0

    def link(rows, **how):
        return model.predict(rows, type="link", **how)

    rows = cohort.head(3).drop(columns=["outcome", "months", "status"])
    assert_allclose(link(rows.assign(age=np.nan)), link(rows.assign(age=cohort.age.mean())))
    with pytest.raises(hd.InputError, match="unseen"):
        result.predict(rows.assign(batch="D"))
    by_batch = pd.DataFrame({batch: link(rows.assign(batch=batch)) for batch in "ABC"})
    assert_allclose(link(rows.assign(batch="D"), unseen="reference"), by_batch["A"])
    average = by_batch @ cohort.batch.value_counts(normalize=True)
    assert_allclose(link(rows.assign(batch="D"), unseen="average"), average)


@pytest.mark.parametrize("response", [NUMBER, BINARY, SURVIVAL])
def test_stability_selection_keeps_the_adjusters(response, cohort):
    result = fit("stability_selection", {"nsubsamples": 20, "seed": 1}, response, cohort)
    assert result.nobs == len(cohort) and (result.probabilities[ADJUSTERS] == 1).all()
    assert set(result.selected) == {*ADJUSTERS, *SIGNALS}
    assert all(label in result.summary(top=1).as_text() for label in ADJUSTERS)


@pytest.mark.parametrize("name", ["glmnet", "ncvreg", "group_lasso"])
@pytest.mark.parametrize("response", [BINARY, SURVIVAL])
def test_a_batch_without_events_warns_and_leaves_the_rest_exact(name, response):
    for seed in range(12):
        cohort = pd.concat(simulate(60, 20, seed=seed, effect=0), axis=1)
        cohort.loc[cohort.batch == "ABC"[seed % 3], ["outcome", "status"]] = "remission", "lost"
        with pytest.warns(hd.DataWarning, match="no finite estimate"):
            path = fit(name, {"nlambda": 6, "lambda_min_ratio": 0.5}, response, cohort)
        assert path.converged.all() and abs(path.beta).max() < 1000
