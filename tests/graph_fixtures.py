"""Fixtures that the tests of graphs share, in whichever folder they lie."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hdreg as hd


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def truth():
    return hd.sugm_generator(n=150, d=12, graph="random", v=0.5, seed=3)


@pytest.fixture
def frame(truth):
    """Named columns with mild differences of scale and centre, on an index of its own."""
    values = truth.data * np.linspace(0.7, 2, 12) + np.arange(12)
    return pd.DataFrame(values, columns=list("abcdefghijkl"), index=np.arange(150)[::-1] * 2)
