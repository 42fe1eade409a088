"""Any text gives a design or an InputError. HDREG_FUZZ sets the number of formulas."""

import os
import random

import numpy as np
import pandas as pd
import pytest
from formula.helpers import dense, design, frame, labels, stored_and_back
from hypothesis import given, settings
from hypothesis import strategies as st

from hdreg import InputError
from hdreg.formula.language.functions import names

pytestmark = pytest.mark.filterwarnings("ignore::hdreg.DataWarning")

FUNCTIONS = [name for name, value in names().items() if callable(value) and name[0].isalpha()]
FUNCTIONS += ["Q", "matches", "np.where", "np.log", "np.cumsum", *["I"] * 20]
OPERATORS = [*"+-*/^:<>&|@%", "==", "!=", "%in%", "%%", "%/%", "**"]
LEAVES = [*"abghkdfsy" * 3, *"0123", "'u'", "'1'", "None", "TRUE", "np", "Sum", "NA", "[]", "1e999"]
METHODS = [".shift(1)", ".diff()", ".mean()", ".cumsum()", ".T", "[0]", "[::-1]", ".values"]
METHODS += [".rolling(2).sum()", ".groupby(g).shift()", ".isna()", ".fillna(0)"]
KEYWORDS = ["na.rm=", "df=", "ref=", "labels=", "levels=", "knots=", "by=", "out="]
WORDS = [*OPERATORS, *LEAVES, *METHODS, *"(()))~`'\",[]=!{}\\#\n .基\0", "lambda", " if ", "2L"]
WORDS += [f"{name}(" for name in ("I", "log", "C", "Q", "offset", "Surv", "cbind", "splines::ns")]


def expression(rng, depth):
    def part():
        return expression(rng, depth - 1)

    form = rng.randrange(8) if depth else 0
    if form < 2:
        return rng.choice(LEAVES)
    if form < 5:
        arguments = [part() for _ in range(rng.choice([0, 1, 1, 1, 1, 2, 2, 3]))]
        arguments += [rng.choice(KEYWORDS) + part()] * (rng.random() < 0.1)
        return f"{rng.choice(FUNCTIONS)}({', '.join(arguments)})"
    if form == 5:
        return rng.choice([rng.choice("!-~") + part(), part() + rng.choice(METHODS)])
    return f"I({part()} {rng.choice(OPERATORS)} {part()})"


def data():
    days = pd.to_timedelta(np.arange(12), "D")
    columns = {"k": [1, 2, np.nan] * 4, "f": [True, None, False, True] * 3, "s": days}
    return frame(12).assign(**columns, d=pd.Timestamp("2020-01-01") + days)


def check(text, given, missing="drop"):
    try:
        made = design(text, given, missing=missing)
    except InputError:
        return 0
    assert np.isfinite(dense(made.problem.X)).all()
    assert np.isfinite(made.problem.y).all()
    assert made.problem.X.shape == (len(made.index), len(made.spec.columns))
    try:
        new = stored_and_back(made.spec).transform(given, unseen="reference")
    except InputError:  # for a value such as log(0) in a row that the fit left out
        assert len(made.index) < len(given)
    else:
        assert np.isfinite(dense(new.X)).all()
    return 1


def test_seeded_formulas():
    given, fitted, count = data(), 0, int(os.environ.get("HDREG_FUZZ", "500"))
    for seed in range(count):
        rng = random.Random(seed)
        soup = "".join(rng.choices(WORDS, k=rng.randrange(8)))
        text = rng.choice([soup, f"I({soup})", *[expression(rng, rng.randint(1, 3))] * 6])
        text = rng.choice([*["y ~ c + {}"] * 4, "{} ~ c"]).format(text)
        try:
            fitted += check(text, given, rng.choice(["drop", "drop", "mean"]))
        except Exception as error:
            error.add_note(f"Seed {seed}: {text!r}")
            raise
    assert fitted > count / 10


@settings(max_examples=60)
@given(st.text(max_size=12), st.sampled_from(["y ~ {}", "y ~ I({})", "{} ~ c", "{}"]))
def test_any_characters(text, place):
    check(place.format(text), data())


@pytest.mark.parametrize("piece", ["!", "2^", "b|", "b<", "b%%", "I(", "[", "lambda:", "~"])
def test_long_runs_are_refused(piece):
    with pytest.raises(InputError):
        design(f"y ~ I({piece * 5000}b)", data())


@settings(max_examples=60)
@given(st.lists(st.sampled_from(WORDS), max_size=10).map("".join) | st.text(max_size=8))
def test_any_column_name_is_data(name):
    given = pd.DataFrame({"response": [1.0, 2, 4], name: [1.0, 3, 9]})
    quoted = name.replace("\\", "\\\\").replace("`", "\\`")
    made = design(f"response ~ . + log(`{quoted}`)", given)
    assert labels(made)[0] == name
    np.testing.assert_allclose(made.problem.X, np.c_[[1, 3, 9], np.log([1, 3, 9])])
