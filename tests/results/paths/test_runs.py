"""The fused lasso's tables and plots name its columns and count its segments."""

from itertools import groupby

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hdreg as hd


@pytest.fixture(scope="module")
def path():
    spectra = hd.datasets.load("gasoline").iloc[:, np.r_[100:260, -1]]
    return hd.fused_lasso("y ~ .", spectra, lambda1=2e-4, nlambda=6, unpenalized="nm1418")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def runs_at(path, index):
    chain = path.coef(index=index).drop(["Intercept", "nm1418"])
    return 1 + sum(value != 0 for value, _ in groupby(chain))


def test_tables_show_the_runs_beside_df(path):
    expected = [runs_at(path, k) for k in range(6)]
    assert 2 < expected[-1] < 20 < path.df[-1] < 160
    table = path.summary().frame
    assert list(table.columns[1:3]) == ["df", "non-zero runs"]
    assert table["non-zero runs"].tolist() == expected
    size = f"{path.df[-1]} of 160 columns are in the model, in {expected[-1]} non-zero runs."
    model = path.at(index=-1)
    assert all(size in str(shown) for shown in (model, model.summary(), model.refit()))
    cv = path.cv(3, seed=0)
    index = list(path.lambdas).index(cv.lambda_min)
    row = next(line for line in str(cv).splitlines() if line.startswith("min"))
    assert row.split()[-2:] == [str(path.df[index]), str(expected[index])]


def test_plots_show_the_runs_beside_df(path):
    for ax in (path.plot("lambda"), path.cv(3, seed=0).plot()):
        last = ax.get_xticklabels(minor=True)[-1].get_text()
        assert last == f"{path.df[-1]} ({runs_at(path, -1)})"
    (entry,) = path.at(index=-1).plot().get_legend().get_texts()
    assert entry.get_text().endswith(f"({runs_at(path, -1)})")


@pytest.mark.parametrize("zoom", [None, (40.5, 47.5)])
def test_the_profile_names_the_column_at_each_tick(path, zoom):
    model = path.at(index=-1)
    ax = model.plot()
    ax.set_xlim(zoom)
    across, heights = ax.lines[0].get_data()
    named = [label for label in ax.get_xticklabels() if label.get_text()]
    assert len(named) >= 7
    for label in named:
        place = list(across).index(label.get_position()[0])
        assert label.get_text() == model.params.index[place + 1]
        if label.get_text() == "nm1418":  # it is unpenalised, and would flatten the others
            assert np.isnan(heights[place]) and "off the scale: nm1418" in ax.get_xlabel()
        else:
            assert heights[place] == model.params[label.get_text()]
