import json
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

FOLDER = Path(__file__).parents[1] / "reference" / "clinical"


@pytest.fixture(scope="session")
def answers():
    """R's, and under "sksurv" scikit-survival's."""
    r, other = (json.loads((FOLDER / f).read_text()) for f in ("r.json", "scikit-survival.json"))
    return r | {"sksurv": other}


@pytest.fixture
def heart():
    return pd.read_csv(FOLDER / "heart.csv")


@pytest.fixture
def mgus2():
    return pd.read_csv(FOLDER / "mgus2.csv")


@pytest.fixture
def tall():
    return pd.read_csv(FOLDER.parent / "tall.csv")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
