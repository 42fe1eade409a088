"""Large unpenalised coefficients, such as principal components', do not flatten a plot."""

import numpy as np
import pandas as pd
import pytest

import hdreg as hd


@pytest.fixture(scope="module")
def path():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 6)), columns=["pc1", "age", *"abcd"])
    data["y"] = data @ [3, 0.5, 1, -1, 0, 0] + rng.normal(size=100) / 10
    data["pc1"] /= 100
    return hd.glmnet("y ~ .", data, unpenalized="pc1 + age", nlambda=10)


@pytest.mark.parametrize(
    "draw", [lambda p: p.plot(), lambda p: p.plot("profile"), lambda p: p.at(0.1).plot("profile")]
)
def test_the_penalised_columns_set_the_scale(path, draw):
    ax = draw(path)
    assert 0.8 < ax.get_ylim()[1] < 1.5
    assert ax.get_xlabel().endswith("off the scale: pc1.")


def test_unpenalised_curves_are_drawn_if_they_fit_or_are_asked_for(path):
    assert "age" in [line.get_label() for line in path.plot().lines]
    assert path.plot(terms=["pc1", "a"]).get_ylim()[1] > 250
    assert "off the scale" not in hd.glmnet(np.eye(5), np.arange(5.0)).plot().get_xlabel()
