import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

HERE = Path(__file__).parent


@pytest.fixture
def cohort():
    """151 rows with 12 predictors, an outcome of every family, two sites and a text index."""
    frame = pd.read_csv(HERE.parent / "reference" / "tall.csv")
    frame["site"] = np.resize(["a", "b"], len(frame))
    return frame.set_axis([f"id{row}" for row in range(len(frame))])


@pytest.fixture
def formula_of():
    """The formula of a family's outcome in `cohort`, on all 12 predictors."""
    responses = {
        "gaussian": "y",
        "binomial": "case",
        "poisson": "count",
        "multinomial": "kind",
        "cox": "Surv(time, status)",
    }
    return lambda family: f"{responses[family]} ~ " + " + ".join(f"x{j}" for j in range(1, 13))


@pytest.fixture(scope="session")
def recorded():
    """R's answers, from recorded.R."""
    return json.loads((HERE / "recorded.json").read_text())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
