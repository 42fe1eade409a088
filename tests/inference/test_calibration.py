"""A small, seeded version of the calibration study."""

import pandas as pd

from benchmarks.calibration import SETTINGS, Setting, markdown, one_run, study

AR1 = SETTINGS["AR(1), 100 x 200"]


def test_the_debiased_lasso_covers_controls_and_finds():
    shares = study(AR1, "debiased", 100).mean()
    assert shares["Covers effects"] >= 0.9
    assert 0.94 <= shares["Covers 0"] <= 0.98
    assert shares["FWER"] <= 0.08
    assert shares["Finds 0.5"] >= 0.85


def test_the_debiased_logistic_lasso_covers_and_controls():
    shares = study(Setting("ar1", 200, 80, {}, "binomial"), "debiased", 60).mean()
    assert shares["Covers effects"] >= 0.9
    assert shares["False positives"] <= 0.06
    assert shares["Finds 1"] >= 0.9


def test_the_global_null():
    null = Setting("ar1", 60, 80, {}, null=True)
    assert study(null, "debiased", 100)["FWER"].mean() <= 0.08
    assert study(null, "Bayes", 6)["FWER"].sum() == 0
    assert study(null, "stability", 6)["False positives"].mean() * null.p <= 1


def test_reused_nodewise_fits_change_nothing_and_the_table_is_written():
    fixed = Setting("ar1", 50, 150, {}, fixed=True)
    runs = study(fixed, "debiased", 3)
    fresh = pd.DataFrame([one_run(fixed, "debiased", seed) for seed in range(3)]).astype(float)
    pd.testing.assert_frame_equal(runs, fresh)
    assert f"| {runs.Width.mean():.2f} (" in markdown({"Fixed": {"debiased": runs}})
