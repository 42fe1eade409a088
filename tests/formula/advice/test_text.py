"""Text that holds quantities, and labels that are nearly the same."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from formula.helpers import assert_same, design, frame, labels, nodes, refused

import hdreg as hd
from hdreg import DataWarning

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "Zoé") for form in ("NFC", "NFD"))


def with_text(cells):
    return frame().assign(z=np.resize(np.array(cells, dtype=object), 40))


@pytest.mark.parametrize(
    "cells",
    [
        ["<0.5", "<0.5", "1.2"],
        ["ND", "ND", "0.7", "ND", "ND", "3"],
        ["< LOD", "BLQ", 0.7],
        [">1000", "≥1000", "12"],
        ["70 kg", "82 kg", "64.5 kg"],
        ["70kg", "82kg", "64kg"],
        ["1 day", "2 days", "9 days"],
        ["5 mg/dL", "7 mg/dL", "<2 mg/dL"],
        ["37°C", "38.5°C", "36°C"],
        ["$5", "$7"],
        ["(1.5)", "(2.5)", "3"],
        ["USD 5", "USD 7", "USD 12"],
        ["02-Jan-2020", "03-Feb-2021"],
        ["Jan 2, 2020", "March 13, 2021"],
        ["02JAN2020", "03FEB2021"],
        ["10:30", "11:45"],
        ["9:05 PM", "11:45:10 am"],
        ["\uff11\uff12", "\uff13"],
    ],
    ids=lambda cells: ascii(cells[0]),
)
def test_quantities_are_refused_under_dot_and_kept_as_a_factor_on_request(cells):
    data = with_text(cells)
    for arguments in (("y ~ .", data), (data, "y")):
        with refused("'z'", "such as"):
            design(*arguments)
    assert design("y ~ factor(z)", data).problem.p == len(set(cells)) - 1


@pytest.mark.parametrize(
    "cells",
    [
        ["18-25", "26-40", "41-65", ">65"],
        ["T1", "T2", "T3"],
        ["0", "1", "2", "3+"],
        ["1+", "2+", "3+"],
        ["<50", ">=50"],
        ["1st", "2nd", "3rd", "4th", "5th"],
        ["1a", "2a", "2b", "3a", "3b"],
        ["1 Low", "2 Medium", "3 High"],
        ["36 months", "60 months"],
        ["ND", "SD", "MN"],
        ["0/0", "0/1", "1/1"],
        ["Jan", "Feb", "May"],
        ["18-25 years", "26-40 years", "41-65 years"],
    ],
    ids=lambda cells: cells[0],
)
def test_real_categories_stay_factors(cells):
    assert design("y ~ . - a - b - c - g - h", with_text(cells)).problem.p == len(cells) - 1


def test_many_numbers_with_an_open_end_are_no_classes():
    with refused("'z'", "'90+'"):
        design("y ~ .", with_text([*map(str, range(70, 90)), "90+"]))


PLACES = {
    "predictor": lambda d: design("y ~ z", d),
    "strata": lambda d: design("Surv(a) ~ b + strata(z)", d, family="cox"),
    "by stratum": lambda d: design("Surv(a) ~ b:strata(z)", d, family="cox"),
    "cluster": lambda d: design("y ~ b", d, cluster="z"),
    "two strata": lambda d: design("Surv(a) ~ b + strata(h, z) + strata(g)", d, family="cox"),
    "response": lambda d: design("z ~ b", d, family="multinomial"),
    "foldid": lambda d: hd.cv_glmnet("y ~ a + b", d, foldid="z", nlambda=3),
    "nodes": lambda d: nodes(d[["z", "g"]], kind="categorical"),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("twin", ["Ab", "a b", "ab.", "\uff41\uff42"])
def test_labels_that_are_nearly_the_same_warn(place, twin):
    with pytest.warns(DataWarning, match="differ only in case") as caught:
        PLACES[place](with_text(["ab", twin, "other"]))
    assert len(caught) == 1
    assert "'ab'" in str(caught[0].message)
    assert repr(twin) in str(caught[0].message)


def test_a_third_spelling_of_a_binary_response_is_named():
    with refused("two levels", "differ only in case", "'Yes', 'yes'"):
        design("z ~ b", with_text(["yes", "no", "Yes"]), family="binomial")


@pytest.mark.parametrize("kind", [object, "category"])
def test_composed_and_decomposed_accents_are_one_level(kind):
    mixed = with_text([COMPOSED, DECOMPOSED, "Zof"]).astype({"z": kind})
    clean = with_text([COMPOSED, COMPOSED, "Zof"])
    for text, family in (("y ~ z", "gaussian"), ("z ~ b", "binomial")):
        assert_same(design(text, mixed, family=family), design(text, clean, family=family))
    made = design("y ~ z", clean)
    np.testing.assert_array_equal(made.spec.transform(mixed).X, made.problem.X)
    assert list(made.align("groups", mixed.z)) == list(clean.z)
    found, expected = (
        design("Surv(a) ~ b + strata(z, h)", d, family="cox") for d in (mixed, clean)
    )
    np.testing.assert_array_equal(found.problem.strata, expected.problem.strata)
    np.testing.assert_array_equal(expected.spec.transform(mixed).strata, expected.problem.strata)
    assert nodes(mixed[["z", "h"]], kind="binary").levels[0] == ("Zof", COMPOSED)


def test_new_numbers_find_levels_that_were_text():
    made = design("y ~ z", with_text(["0", "1", "2+"]))
    assert labels(made) == ["z[T.1]", "z[T.2+]"]
    assert made.spec.transform(pd.DataFrame({"z": [1, 0]})).X.tolist() == [[1, 0], [0, 0]]
