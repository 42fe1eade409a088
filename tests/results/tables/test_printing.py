"""What a table shows when it finds little, and when it has much to hide."""

import numpy as np
import pandas as pd
import pytest

import hdreg as hd


def words(table):
    return " ".join(str(table).split())


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.hdlm])
def test_noise_still_shows_its_smallest_pvalues_and_says_what_to_try(method):
    rng = np.random.default_rng(3)
    X, y = rng.standard_normal((80, 100)), rng.standard_normal(80)
    fit = method(
        X,
        y,
        seed=0,
        **({"bootstrap": 1, "selector": lambda X, y: X.T @ y > 8} if method is hd.hdlm else {}),
    )
    assert set(fit.pvalues.iloc[1:].nsmallest(3).index) <= set(fit.summary().frame.index)
    for text in (words(fit), words(fit.summary())):
        assert "No penalised column is significant after adjustment." in text
        assert "more power" in text


@pytest.mark.parametrize("method", [hd.debiased_lasso, hd.hdlm])
def test_a_good_model_without_a_finding_points_to_sets(method):
    spectra = hd.datasets.load("gasoline")
    spectra["y"] = spectra.nm1500 + 0.1 * spectra.nm1500.std() * np.sin(np.arange(60) ** 2)
    text = words(method("y ~ .", spectra, seed=1))
    assert "although together they predict well" in text
    assert "hierarchical_test and susie" in text


def test_named_terms_come_first_and_fixed_effects_fold():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((200, 80))).add_prefix("x")
    data = data.assign(state=np.arange(200) % 25, law=rng.random(200), y=rng.random(200))
    fit = hd.debiased_lasso("y ~ .", data, unpenalized="x5 + factor(state) + law", terms="law + x9")
    assert list(fit.summary().frame.index) == ["x9", "law", "Intercept", "x5"]
    assert "Not shown: 24 unpenalised columns, of 'factor(state)'" in words(fit)
    assert len(fit.tidy()) == len(fit.summary(2).frame) == 28
    assert len(fit.summary(terms="factor(state)").frame) == 24
