"""What a table shows when it finds little, and when it has much to hide."""

from functools import partial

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
    data = data.assign(state=np.arange(200) % 45, law=rng.random(200), y=rng.random(200))
    fit = hd.debiased_lasso("y ~ .", data, unpenalized="x5 + factor(state) + law", terms="law + x9")
    assert list(fit.summary().frame.index) == ["x9", "law", "Intercept", "x5"]
    assert "Not shown: 44 unpenalised columns, of 'factor(state)'" in words(fit)
    assert len(fit.tidy()) == len(fit.summary(2).frame) == 48
    assert len(fit.summary(terms="factor(state)").frame) == 44


def noise(p):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.standard_normal((200, p))).add_prefix("x")
    data["y"] = data.iloc[:, -20:].sum(axis=1) + rng.standard_normal(200)
    return data.assign(arm=np.array(list("abc"))[np.arange(200) % 3])


METHODS = [hd.debiased_lasso, partial(hd.hdlm, bootstrap=2)]


@pytest.mark.parametrize("method", METHODS)
def test_a_table_of_up_to_30_columns_prints_every_row(method):
    fit = method("y ~ .", noise(28), seed=1)
    assert list(fit.summary().frame.index) == list(fit.params.index)
    for text in (str(fit), str(fit.summary())):
        assert all(f"\n{name} " in text for name in fit.params.index)
        assert "Not shown" not in text
    assert fit._repr_html_().count('scope="row"') == 31
    assert len(fit.summary(top=4).frame) == 5


@pytest.mark.parametrize("method", METHODS)
def test_a_larger_one_prints_the_typed_terms_and_counts_the_rest(method):
    fit = method("y ~ x3 + arm * `x4` + I( x5^2 ) + .", noise(60), seed=1)
    typed = [name for name in fit.params.index if name in ("x3", "x4") or name[0] in "aI"]
    assert len(typed) == 8  # with the intercept
    for text in (str(fit), str(fit.summary())):
        shown = [name for name in fit.params.index if f"\n{name} " in text]
        hidden = fit.pvalues_adj.drop(shown)
        assert set(typed) < set(shown)
        count = (hidden < 0.05).sum() or "none"
        assert f"Not shown: {len(hidden)} of the 65 coefficients, {count} of them signif" in text
    assert "x3" in [label.get_text() for label in fit.plot("coefficients").get_yticklabels()]


def test_typed_terms_are_printed_while_they_fit_and_wide_ones_give_way():
    data = noise(70).assign(state=np.arange(200) % 25)
    names = [f"x{j}" for j in range(50)]
    shown = (
        hd.debiased_lasso("y ~ factor(state) + " + " + ".join(names), data).summary().frame.index
    )
    assert set(names[:30]) < set(shown) and len(shown) < 45
