"""The table and the plot of an event study."""

import pickle

import numpy as np
import pandas as pd
import pytest
from panel_cases import NEVER, panel

import hdreg as hd


def fit(data, **options):
    return hd.treatment_effect("plain ~ 1", data, treatment="d", absorb="state + year", **options)


@pytest.fixture(scope="module")
def result():
    return fit(panel())


def test_the_band_lies_between_the_intervals_and_bonferronis(result):
    study = result.event_study()
    table, widest = study.tidy(), study.conf_int(0.05 / len(study.params))
    assert (table.band_upper > table.upper).all()
    assert (table.band_upper <= widest.upper.to_numpy() + 1e-12).all()
    np.testing.assert_array_equal(table.band_lower, study.conf_int(simultaneous=True).lower)
    pd.testing.assert_frame_equal(table, fit(panel()).event_study().tidy())


def test_a_window_keeps_its_estimates_and_narrows_the_band(result):
    whole, part = (result.event_study(w).tidy().set_index("time") for w in (None, (-1, 1)))
    assert part.index.tolist() == [-1, 0, 1]
    assert part.estimate.tolist() == whole.estimate.loc[-1:1].tolist()
    assert (part.band_upper < whole.band_upper.loc[-1:1]).all()
    assert np.isnan(result.event_study((0, np.inf)).pretrend_pvalue)
    for window in (3, (50, 60), (2, 1)):
        with pytest.raises(hd.InputError, match="some of -8 to 8"):
            result.event_study(window)


def test_the_times_average_to_the_effect_on_the_treated(result):
    table = result.event_study((0, 99)).tidy()
    assert np.average(table.estimate, weights=table.clusters) == pytest.approx(result.params["d"])


def test_a_number_in_a_hypothesis_is_no_time(result):
    study = result.event_study()
    assert study.test("lag2 = 0").pvalue == pytest.approx(study.pvalues[2])
    assert study.test("lead3 = 1").tidy().estimate[0] == study.params[-3]


def test_many_periods_are_pooled():
    data = panel(first=(60, 100, NEVER), states=21, years=200, noise=0.001)
    study = fit(data).event_study()
    assert np.diff(study.params.index).tolist() == [2] * (len(study.params) - 1)
    truth = data[(data.d == 1) & data.since.between(4, 5)].effect.mean()
    assert study.params[4] == pytest.approx(truth, abs=0.01)
    assert "pools 2 periods" in repr(study)


def test_it_prints_every_time_and_pickles(result):
    study = result.event_study()
    printed = [line.split()[0] for line in repr(study).splitlines() if line]
    assert [word for word in printed if word.lstrip("-").isdigit()] == list(map(str, range(-8, 9)))
    assert "Band lower" in study._repr_html_()
    for again in (
        pickle.loads(pickle.dumps(study)),
        pickle.loads(pickle.dumps(result)).event_study(),
    ):
        assert repr(again) == repr(study)


def test_the_plot_draws_the_table(result):
    table = result.event_study().tidy()
    for ax in (result.event_study().plot(), result.plot("event_study")):
        points = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == "o"])
        np.testing.assert_allclose(points, table[["time", "estimate"]])
        np.testing.assert_allclose([bar.get_y() for bar in ax.patches], table.band_lower)
        assert ax.get_ylabel() == "Effect on plain"


def test_a_coefficient_says_how_to_get_an_event_study():
    coefficient = fit(panel(first=(5, NEVER)))
    assert not hasattr(coefficient, "event_study")
    with pytest.raises(hd.InputError, match="estimand='att'"):
        coefficient.event_study()
