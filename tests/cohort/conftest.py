import json
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

FOLDER = Path(__file__).parents[1] / "reference" / "clinical"


@pytest.fixture(scope="session")
def answers():
    """R's, and under "sksurv" scikit-survival's."""
    return json.loads((FOLDER / "r.json").read_text())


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
