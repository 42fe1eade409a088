"""The manual's translations from R, against what tools/record_coming_from_r.R recorded."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hdreg as hd

PAGE = (Path(__file__).parents[1] / "docs/coming-from-r.md").read_text(encoding="utf-8")
RECORD = json.loads((Path(__file__).parent / "reference/coming_from_r.json").read_text("utf-8"))
ROWS = [
    (re.findall(r"`(.+?)`", r_side), re.findall(r"`(.+?)`", our_side), mark)
    for r_side, our_side, mark in re.findall(
        r"^\| (`.*) \| (.*) \| (.*) \|$", PAGE.split("\n## ")[1], re.MULTILINE
    )
]
EQUAL = [pair for *calls, mark in ROWS if mark == "Equal" for pair in zip(*calls, strict=True)]


@pytest.fixture(scope="module")
def ours():
    """The value of every call on hdreg's side, run in the page's order."""
    names, values = {}, {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    for code in (code for _, calls, _ in ROWS for code in calls):
        exec(f"_ = {code}", names)
        values[code] = names["_"]
    plt.close("all")
    return values


def assert_close(found, recorded):
    np.testing.assert_allclose(found, recorded, rtol=0, atol=1e-4 * np.abs(recorded).max())


@pytest.mark.parametrize(("r_call", "our_call"), EQUAL, ids=[r_call for r_call, _ in EQUAL])
def test_rows_marked_equal_give_rs_numbers(ours, r_call, our_call):
    found, recorded = ours[our_call], RECORD[r_call]["value"]
    if isinstance(found, hd.Path):
        for lambda_, slopes in zip(recorded["at"], recorded["slopes"], strict=True):
            assert np.isclose(found.lambdas, lambda_, rtol=1e-5).any()
            assert_close(found.coef(lambda_).drop("Intercept", errors="ignore"), slopes)
    elif isinstance(found, hd.CV):
        assert_close(np.r_[found.cvm[[4, 9, 29]], found.cvsd[[4, 9, 29]]], recorded)
    else:
        assert_close(np.ravel(found)[:20], recorded)


def test_the_marks_say_which_rows_r_ran():
    assert len(ROWS) > 40 and {mark for *_, mark in ROWS} == {"Equal", "Run", "Not run"}
    assert set(RECORD) == {call for calls, _, mark in ROWS if mark != "Not run" for call in calls}


def test_rs_spellings_mean_what_they_do_in_r():
    frame = hd.datasets.load("diabetes").assign(half=[1, 2] * 221)
    expected = hd.cv_ncvreg("y ~ .", frame, foldid="half", lambda_min_ratio=0.1, nlambda=4)
    for fold in ("half", frame.half, frame.half.tolist()):
        options = {"fold": fold, "lambda.min": 0.1, "nlambda": 4}
        np.testing.assert_array_equal(
            hd.cv_ncvreg("y ~ . - half", frame, **options).cvm, expected.cvm
        )
    assert expected.path.cv(fold=np.int64(3), seed=0).foldid.nunique() == 3
    together = hd.group_lasso("y ~ age + bmi + sex", frame, group=[1, 1, 2], nlambda=20)
    assert list(together.at(index=1).selected) == ["age", "bmi"]
    with pytest.raises(TypeError, match="lambda_min"):
        hd.slim("y ~ .", frame, lambda_min=0.1)
    with pytest.raises(TypeError, match=r"refit\(\)"):
        hd.glmnet("y ~ .", frame, relax=True)
