"""A fit with 25,000 columns prints one screen."""

import numpy as np
import pytest

import hdreg as hd

FITS = {
    "path": lambda X, y: hd.glmnet(X, y),
    "dense model": lambda X, y: hd.glmnet(X, y, alpha=0, nlambda=2).at(index=-1),
    "cv": lambda X, y: hd.cv_glmnet(X, y, nlambda=10, nfolds=3, seed=1),
    "knots": lambda X, y: hd.lars(X, y),
    "multi-split": lambda X, y: hd.hdlm(X, y, bootstrap=1, seed=1),
    "stability": lambda X, y: hd.stability_selection(X, y, nsubsamples=4, seed=1),
}


@pytest.mark.parametrize("name", FITS)
def test_a_wide_fit_prints_one_screen(name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 25_000))
    fit = FITS[name](X, 3 * X[:, 0] + rng.standard_normal(60))
    lines = repr(fit).splitlines()
    assert "25,000 columns" in repr(fit)
    assert len(lines) <= 25
    assert max(map(len, lines)) <= 100
    assert fit._repr_html_().count("<tr>") <= 25
