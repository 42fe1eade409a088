"""Front ends that stop at the design, and small data to try them on."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from hdreg import InputError
from hdreg.base.calls import front_end
from hdreg.families import check_family
from hdreg.formula import build_design, build_nodes

FAMILIES = ("gaussian", "binomial", "poisson", "multinomial", "cox")


@front_end
def design(
    formula,
    data=None,
    *,
    family="gaussian",
    subset=None,
    weights=None,
    offset=None,
    missing="drop",
    unpenalized=None,
    event=None,
    intercept=True,
    foldid=None,
    cluster=None,
    treatment=None,
    instruments=None,
    absorb=None,
    labels=(),
    numbers=(),
):
    return build_design(
        formula,
        data,
        family=check_family(family, FAMILIES, method="design"),
        subset=subset,
        weights=weights,
        offset=offset,
        missing=missing,
        unpenalized=unpenalized,
        event=event,
        intercept=intercept,
        allow_pairwise=True,
        reserved={"foldid": foldid},
        cluster=cluster,
        treatment=treatment,
        instruments=instruments,
        absorb=absorb,
        labels=dict(labels),
        numbers=dict(numbers),
    )


@front_end
def nodes(formula, data=None, *, kind="numeric", subset=None, weights=None, missing="drop"):
    return build_nodes(formula, data, kind=kind, subset=subset, weights=weights, missing=missing)


def frame(n=40, seed=0):
    """A response, three numbers of which `a` is positive, and factors with three and two levels."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "a": rng.uniform(1, 3, n),
            "b": rng.normal(size=n),
            "c": rng.normal(size=n),
            "g": rng.permutation(np.resize(["u", "u", "v", "w"], n)),
            "h": rng.permutation(np.resize(["no", "yes", "yes"], n)),
        }
    )


def dense(X):
    return X.toarray() if sp.issparse(X) else np.asarray(X)


def table(made):
    return pd.DataFrame(dense(made.problem.X), made.index, made.spec.columns)


def labels(made):
    return list(made.spec.columns)


def assert_same(first, second):
    assert labels(first) == labels(second)
    np.testing.assert_allclose(dense(first.problem.X), dense(second.problem.X), 1e-12, 1e-13)
    np.testing.assert_allclose(first.problem.y, second.problem.y, 1e-12)


def refused(*fragments):
    """Expect an InputError whose message holds all these pieces of text."""
    return pytest.raises(
        InputError, match="(?s)" + "".join(f"(?=.*{re.escape(f)})" for f in fragments)
    )


def stored_and_back(value):
    return pickle.loads(pickle.dumps(value))
