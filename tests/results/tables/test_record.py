"""Tables of any rows over one record, which have only the members that work."""

import inspect
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stored_samples import sample_frame

import hdreg as hd
from hdreg.families import Multinomial
from hdreg.formula import build_design
from hdreg.inference.findings import Findings
from hdreg.inference.linear.covariance import Covariance
from hdreg.results.tables.record import FittedModel, TableRecord

DATA, PLAIN = sample_frame(), "y ~ a + b + c"
SPREAD = np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, 0.01]])
ESTIMATE = np.array([0.5, -0.2, 1.0])
MAKERS = {
    "split": lambda: hd.hdlm(PLAIN, DATA, bootstrap=2, seed=1),
    "debiased": lambda: hd.debiased_lasso(PLAIN, DATA),
    "crossfit": lambda: hd.treatment_effect(PLAIN, DATA, treatment="d", method="crossfit", seed=1),
    "instruments": lambda: hd.treatment_effect("y ~ b", DATA, treatment="a", instruments="count"),
    "estimands": lambda: estimands(),
    "sets": lambda: hd.hierarchical_test(PLAIN, DATA, seed=1),
    "cv": lambda: hd.lb(PLAIN, DATA, nt=4, trate=3).cv(3, seed=1),
    "model": lambda: hd.glmnet(PLAIN, DATA, nlambda=4).at(index=2),
}
ARGUMENTS = {"newdata": DATA, "data": DATA}


def estimands(labels=("young", "old", "all")):
    findings = Findings.of_estimands(ESTIMATE, Covariance.of_matrix(SPREAD), 30, siglevel=0.05)
    record = MAKERS["debiased"]()._record
    return hd.Inference(record.of_estimands("Effects", pd.Index(list(labels)), findings))


@pytest.mark.filterwarnings("ignore::hdreg.DataWarning")
@pytest.mark.parametrize("name", MAKERS)
def test_every_member_that_dir_lists_works(name):
    result = MAKERS[name]()
    assert sum(kind.__module__.startswith("hdreg") for kind in type(result).__mro__[1:]) <= 3
    for member in (member for member in dir(result) if not member.startswith("_")):
        if not inspect.ismethod(value := getattr(result, member)):
            continue
        needed = [
            p.name
            for p in inspect.signature(value).parameters.values()
            if p.default is p.empty and p.kind != p.VAR_KEYWORD
        ]
        given = ARGUMENTS | {"hypotheses": f"{result.tidy().iloc[-1, 0]} = 1"}
        value(*(given[argument] for argument in needed))


def test_a_member_that_cannot_work_is_absent_and_says_why():
    fit = MAKERS["crossfit"]()
    lacking = (
        "predict score calibration instruments first_stage propensity n_clipped anderson_rubin"
    )
    assert [name for name in lacking.split() if hasattr(fit, name) or name in dir(fit)] == []
    assert {"foldid", "resid", "bse", "test"} <= set(dir(fit))
    with pytest.raises(hd.InputError, match="cannot predict new rows"):
        fit.predict(DATA)
    assert not hasattr(MAKERS["split"](), "bse")


def test_estimands_print_plot_test_pickle_and_compare():
    table = pickle.loads(pickle.dumps(estimands()))
    assert "young" in str(table)
    assert list(table.summary(terms="old").frame.index) == ["old"]
    assert [t.get_text() for t in table.plot().get_yticklabels()] == ["young", "old", "all"]
    expected = 2 * stats.t.sf(0.7 / np.sqrt(0.04 + 0.09 - 0.02), 30)
    assert table.test("young = old").pvalue == pytest.approx(expected)
    np.testing.assert_allclose(table.cov_params(), SPREAD, atol=1e-12)
    assert "young" in str(hd.compare([table, table]))
    for options, cause in [({"terms": "odl"}, "no row 'odl'"), ({"standardized": True}, "no col")]:
        with pytest.raises(hd.InputError, match=cause):
            table.summary(**options)


def test_estimands_may_have_labels_of_several_levels():
    table = estimands([("age", "f"), ("age", "m"), ("bmi", "f")])
    assert len(table.summary(terms="age").frame) == 2
    assert table.test("age (f) = age (m)").df_num == 1
    assert len(table.tidy()) == 3


@dataclass
class Doubled:
    """A test of the second row whose intervals are those of twice the standard error."""

    rows = np.array([1])

    def pvalues(self):
        return np.array([0.75])

    def interval(self, siglevel):
        return -0.2 + np.array([[-0.6], [0.6]]) * stats.norm.isf(siglevel / 2)


def test_a_row_may_have_another_test_than_walds_at_every_level():
    table = estimands()
    old = table._record.findings
    parts = old.columns, old.free, old.estimate, old.std_error, old.df, old.covariance
    findings = Findings.from_errors(*parts, siglevel=0.05, adjust="holm", inverted=Doubled())
    fit = hd.Inference(replace(table._record, findings=findings, adjust="holm"))
    assert fit.pvalues["old"] == fit.pvalues_adj["old"] == 0.75
    assert fit.conf_int().upper["old"] == pytest.approx(-0.2 + 0.6 * 1.959964)
    assert fit.conf_int(0.5).upper["old"] == pytest.approx(-0.2 + 0.6 * 0.6744898)
    assert fit.conf_int(simultaneous=True).upper["old"] > fit.conf_int().upper["old"]
    assert fit.conf_int(0.5).upper["young"] == table.conf_int(0.5).upper["young"]
    with pytest.raises(hd.InputError, match="Wald's test does not hold for 'old'"):
        fit.test("old = young")


def test_a_table_may_have_a_row_for_each_class():
    model = hd.glmnet("kind ~ a + b", DATA, family="multinomial", lambda_=1e-3).at()
    design, values = build_design("kind ~ a + b", DATA, family=Multinomial()), model.params
    rows, columns = values.iloc[:, 1:].stack(), np.repeat([-1, 0, 1], 2)
    parts = rows.to_numpy(), np.ones(6), np.full(6, np.inf), Covariance.of_matrix(np.eye(6))
    findings = Findings.from_errors(columns, columns < 0, *parts, siglevel=0.05, adjust="none")
    fitted = FittedModel(model.predict(type="link").to_numpy(), values.to_numpy())
    own = {"title": "Classes", "siglevel": 0.05, "labels": rows.index, "model": fitted}
    record = TableRecord.of_columns(design, Multinomial(), findings, values.to_numpy(), **own)
    fit = hd.Inference(record)
    np.testing.assert_allclose(fit.predict(DATA), model.predict(DATA))
    assert len(fit.summary(terms="b").frame) == 2
    assert list(fit.anova().index) == ["a", "b"]
    assert "mid" in str(fit)
    fit.plot()
