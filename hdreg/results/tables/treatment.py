"""The Inference of a treatment's effect."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_number, check_numbers
from hdreg.base.errors import InputError
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.inference.findings import wald_test
from hdreg.inference.treatment.instruments import FirstStage
from hdreg.inference.treatment.overlap import Overlap
from hdreg.report.coefficients import ViewOptions
from hdreg.report.plots.overlap import plot_overlap, plot_propensities
from hdreg.report.tables.cells import format_number, format_pvalue
from hdreg.report.tables.table import Table
from hdreg.results.result import only_if, unless
from hdreg.results.tables import treatment_text
from hdreg.results.tables.drawing import Plot
from hdreg.results.tables.event_study import EventStudy, PanelDetails, make_event_study
from hdreg.results.tables.inference import Inference
from hdreg.results.tables.record import TableRecord
from hdreg.results.tables.treatment_arms import ArmDetails, Balance, make_balance, means_record
from hdreg.results.tables.treatment_sensitivity import Confounding, Sensitivity, make_sensitivity
from hdreg.results.tables.treatment_text import Specification
from hdreg.results.wording import confidence

_IN_A_PANEL = (
    "only for a panel's effect on the treated. Fit that with estimand='att' and effects for units "
    "and periods, as in absorb='state + year'."
)


@stored("TreatmentDetails")
class TreatmentDetails:
    """The details of a treatment's table. `repeats` and `folds` have a row for each repeat."""

    specification: Specification
    repeats: Floats
    folds: Ints | None
    first_stage: FirstStage | None
    overlap: Overlap | None
    arms: ArmDetails | None = None
    confounding: Confounding | None = None
    panel: PanelDetails | None = None


def _is_instrumented(record: TableRecord) -> bool:
    return record.details.first_stage is not None


_weak_test = only_if(_is_instrumented, "The Anderson-Rubin test is for a fit with instruments.")
_instrumented = only_if(_is_instrumented, "This fit has no instruments.")
_averaged = only_if(
    lambda record: record.details.overlap is not None,
    "Only estimand='ate' and 'att' have propensity scores.",
)
_with_arms = only_if(
    lambda record: record.details.arms is not None,
    "Only a fit by AIPW keeps its arms' means and balance. Fit it with estimand='ate' or 'att', "
    "and without absorb.",
)
_cross_fitted = only_if(
    lambda record: record.details.folds is not None, "Only method='crossfit' has folds."
)


def _no_event_study(record: TableRecord) -> str | None:
    panel = record.details.panel
    return f"There is an event study {_IN_A_PANEL}" if panel is None else panel.no_events


def _no_sensitivity(record: TableRecord) -> str | None:
    if _is_instrumented(record):
        return "sensitivity() is for confounding of the treatment, which instruments allow."
    if record.details.specification.method == "imputation":
        return "An effect in a panel rests on parallel trends. event_study() checks those."
    return None if record.details.confounding else "Fit this stored result again for sensitivity()."


@stored("TreatmentInference")
class TreatmentInference(Inference):
    """The Inference that `treatment_effect` returns. Its rows are the treatments' columns.

    With `by` they are each column's subgroups.

    Only double selection without fixed effects is one regression, and so can predict new rows.
    `selected` has the controls that were selected for any equation, without the unpenalised ones.
    """

    @property
    def method(self) -> str:
        """``"double"``, ``"partial"`` or ``"crossfit"``; or in a panel ``"imputation"``."""
        return self._record.details.specification.method

    @property
    def estimand(self) -> str:
        """``"coefficient"``, ``"ate"`` or ``"att"``."""
        return self._record.details.specification.estimand

    @property
    def selection(self) -> pd.DataFrame:
        """The selected controls by equation: the fraction of its fits that selected each.

        Without cross-fitting that is 0 or 1. An equation that had a learner has no column.
        """
        fractions = self._record.details.specification.fractions
        return pd.DataFrame(fractions, self.selected, list(fractions), copy=True)

    @property
    def overlooked(self) -> pd.Index:
        """Controls that the lassos left out, and that move an estimate by half a standard error.

        Only ``search="lasso"`` leaves any.
        """
        own = self._record.details.specification
        return self._record.design.spec.columns[own.overlooked[: None if own.is_short else 0]]

    @property
    def n_singletons(self) -> int:
        """The rows dropped because a fixed effect would fit them exactly."""
        return self._record.details.specification.singletons

    @property
    def repeats(self) -> pd.DataFrame:
        """The estimates of each repeat of cross-fitting, whose median is `params`."""
        return pd.DataFrame(
            self._record.details.repeats, columns=self._record.row_labels, copy=True
        ).rename_axis("repeat")

    @_cross_fitted
    @property
    def foldid(self) -> pd.DataFrame:
        """Each row's fold from 0, with a column for each repeat."""
        return pd.DataFrame(
            self._record.details.folds.T,
            self._record.design.index.copy(),
            dtype=np.int64,
            copy=True,
        )

    @_instrumented
    @property
    def instruments(self) -> pd.Index:
        """The instruments' columns that were used."""
        return self._record.design.spec.columns[self._record.details.first_stage.used]

    @_instrumented
    @property
    def first_stage(self) -> pd.Series:
        """Each treatment's first-stage F, given the other treatments, under the fit's variance."""
        return self._record.series(self._record.details.first_stage.statistics)

    @_averaged
    @property
    def propensity(self) -> pd.Series | pd.DataFrame:
        """Each row's propensity score before clipping. Several arms get a column each."""
        details, index = self._record.details, self._record.design.index.copy()
        if details.overlap.is_binary:
            return pd.Series(details.overlap.propensity, index, copy=True)
        return pd.DataFrame(details.overlap.propensity, index, details.arms.names, copy=True)

    @_averaged
    @property
    def n_clipped(self) -> int:
        """The rows whose propensity score was clipped."""
        return int(self._record.details.overlap.clipped.sum())

    @only_if(lambda record: record.details.panel is not None, f"Rows are left out {_IN_A_PANEL}")
    @property
    def left_out(self) -> dict[str, int]:
        """The rows that could not be compared, by the reason.

        ``"always_treated"`` and ``"unmatched"`` count treated rows without an untreated row of
        their unit, or else of their period. ``"switched_off"`` counts rows after a treatment ends.
        """
        counts = self._record.details.panel.left_out
        return {
            key: getattr(counts, key) for key in ("always_treated", "unmatched", "switched_off")
        }

    @unless(_no_event_study)
    def event_study(self, window: Any = None) -> EventStudy:
        """The effects by time since adoption, with earlier periods as a check of parallel trends.

        Parameters
        ----------
        window : pair of int, optional
            The first and the last time to keep, such as ``(-5, 10)``. Time 0 is the first treated
            period. The band and the test of parallel trends are then over those times.

        Returns
        -------
        Inference
            With a row for each time. It adds ``pretrend_pvalue``, and `plot` draws it.

        Examples
        --------
        >>> import hdreg as hd
        >>> import numpy as np
        >>> state, year = np.divmod(np.arange(600), 10)
        >>> since = year - np.array([3, 6, 99])[state % 3]
        >>> law = since >= 0
        >>> y = law * (since + 1) + np.random.default_rng(0).normal(0, 0.05, 600)
        >>> data = {"y": y, "law": law, "state": state, "year": year}
        >>> fit = hd.treatment_effect("y ~ 1", data, treatment="law", absorb="state + year")
        >>> fit.event_study((0, 2)).params.round(1).to_dict()
        {0: 1.0, 1: 2.0, 2: 3.0}
        """
        return make_event_study(self._record, window)

    @only_if(lambda record: record.labels is not None, "Only a fit with by= has subgroups.")
    @property
    def heterogeneity_pvalue(self) -> float:
        """The p-value of Wald's test that each effect is the same in all the subgroups of `by`.

        It is NaN if there are too few rows or clusters to test so many at once.
        """
        return _heterogeneity(self._record)

    @_with_arms
    def means(self) -> Inference:  # type: ignore[override]
        """Each arm's adjusted mean response, and for a binary response the risk ratios.

        Examples
        --------
        >>> import hdreg as hd
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> age = rng.standard_normal(5000)
        >>> drug = rng.binomial(1, np.where(age > 0, 0.7, 0.3))
        >>> ill = rng.binomial(1, np.where(age > 0, 0.6, 0.2) / (1 + drug))
        >>> fit = hd.treatment_effect("ill ~ I(age > 0)", treatment="drug", estimand="ate")
        >>> fit.means().params.round(1).to_dict()
        {'drug = 0': 0.4, 'drug = 1': 0.2, 'Risk ratio': 0.5}
        """
        return Inference(means_record(self._record))

    @_with_arms
    def balance(self) -> Balance:
        """Every control's standardised mean difference, before and after weighting.

        Returns
        -------
        Balance
            It prints as a table, and has ``tidy()`` and ``plot()``.

        Examples
        --------
        >>> import hdreg as hd
        >>> import numpy as np
        >>> age, own, noise = np.random.default_rng(0).standard_normal((3, 5000))
        >>> drug, y = age + 2 * own > 0, age + noise
        >>> fit = hd.treatment_effect("y ~ age", treatment="drug", estimand="ate")
        >>> fit.balance().tidy().round(1)
          term  before  after  selected
        0  age     0.7    0.0      True
        """
        return make_balance(self._record)

    @unless(_no_sensitivity)
    def sensitivity(self, benchmark: Any = None, *, strength: Any = None) -> Sensitivity:
        """How strong an unmeasured confounder must be to explain an effect away.

        A difference gets its robustness value (Cinelli and Hazlett 2020), and a ratio its E-value
        (VanderWeele and Ding 2017).

        Parameters
        ----------
        benchmark : str or list, optional
            Controls that the fit used. Each gives the estimate that a confounder as strong would
            leave. ``"a + b"`` is one benchmark, and ``["a", "b"]`` two.
        strength : float or list, optional
            How many times as strong as a benchmark the confounder is. By default 1.

        Returns
        -------
        Sensitivity
            It prints as a table, and has ``tidy()``, ``bounds`` and ``plot()``.

        Examples
        --------
        >>> import hdreg as hd
        >>> fit = hd.treatment_effect("y ~ .", hd.datasets.load("diabetes"), treatment="bmi")
        >>> fit.sensitivity("bp").tidy().robustness_value.round(1).tolist()
        [0.3]
        """
        return make_sensitivity(self._record, benchmark, strength)

    @_weak_test
    def anderson_rubin(self, siglevel: float | None = None) -> pd.DataFrame:
        """The confidence set for one treatment's effect that holds however weak the instruments.

        Parameters
        ----------
        siglevel : float, optional
            The chance of a miss, if not the fit's own.

        Returns
        -------
        DataFrame
            A row for each interval of the set, with ``lower`` and ``upper``, which may be infinite.
            No rows mean that the instruments contradict each other.

        Examples
        --------
        >>> import hdreg as hd
        >>> import numpy as np
        >>> z, x, shared = np.random.default_rng(0).standard_normal((3, 300))
        >>> d = z + x + shared
        >>> y = 2 * d + x + shared
        >>> hd.treatment_effect("y ~ x", treatment="d", instruments="z").anderson_rubin().round(1)
           lower  upper
        0    1.9    2.1
        """
        level = self.siglevel if siglevel is None else siglevel
        level, test = (
            check_number("siglevel", level, above=0, below=1),
            self._record.details.first_stage.test,
        )
        if len(self._record.row_labels) > 1:
            raise InputError(
                "An Anderson-Rubin interval is for one treatment column. Test values of several "
                "with anderson_rubin_test()."
            )
        return pd.DataFrame(test.intervals(level), columns=["lower", "upper"], dtype=np.float64)

    @_weak_test
    def anderson_rubin_test(self, effects: Any = 0.0) -> float:
        """The p-value of some effects, which holds however weak the instruments.

        Parameters
        ----------
        effects : float or list
            One value for all the treatments' columns, or one for each in the order of `params`.
        """
        if isinstance(effects, pd.Series) and set(effects.index) == set(self._record.row_labels):
            effects = effects[self._record.row_labels]
        values, k = check_numbers("effects", effects), len(self._record.row_labels)
        if len(values) not in (1, k):
            raise InputError(
                f"effects has {len(values):,} values. Give one, or one for each of {k}."
            )
        return float(self._record.details.first_stage.test.pvalue(np.broadcast_to(values, k)))

    def _plots(self) -> dict[str, Plot]:
        plots = super()._plots()
        if self._record.details.overlap is not None:
            plots["overlap"] = Plot(_draw_overlap)
        if _no_event_study(self._record) is None:
            plots["event_study"] = Plot(lambda _, ax, __: self.event_study().plot(ax=ax))
        return plots


def _draw_overlap(record: TableRecord, ax: Axes | None, _: ViewOptions) -> Axes:
    overlap = record.details.overlap
    if not overlap.is_binary:
        return plot_propensities(overlap.propensity, record.details.arms.names, ax)
    limits, name = (overlap.low, overlap.high), record.row_labels.get_level_values(0)[0]
    return plot_overlap(overlap.propensity, overlap.treated, limits, name, ax)


def _heterogeneity(record: TableRecord) -> float:
    findings, (arms, groups) = record.findings, record.row_labels.levshape
    assert findings.covariance is not None
    if not np.isfinite(findings.errors[0]).all():
        return np.nan
    contrasts = np.kron(np.eye(arms), np.diff(np.eye(groups), axis=0))
    covariance = contrasts @ findings.covariance.matrix(findings.columns) @ contrasts.T
    test = wald_test(
        contrasts @ findings.estimate, covariance, findings.errors[1].min(), estimated=True
    )
    return np.nan if test is None else test[2]


def _heterogeneity_lines(record: TableRecord) -> list[str]:
    if record.labels is None:
        return []
    pvalue, name = _heterogeneity(record), record.labels.names[1]
    outcome = "too few rows to test" if np.isnan(pvalue) else f"p-value {format_pvalue(pvalue)}"
    return [f"Test that the effect is the same at each level of {name!r}: {outcome}."]


def described(record: TableRecord) -> TableRecord:
    """The record with its legend, the search's doubts, and its lines in `compare`."""
    specification, labels = record.details.specification, record.design.spec.columns
    findings, stage = record.findings, record.details.first_stage
    facts = specification.rows()
    facts["Instruments"] = "" if stage is None else f"{len(stage.used):,}"
    facts["First-stage F"] = "" if stage is None else format_number(stage.statistics.min())
    return replace(
        record,
        shown=("std_error", "pvalue", "pvalue_adj")[: 2 + (len(findings.columns) > 1)],
        legend=(
            *treatment_text.legend(findings, confidence(record.siglevel), record.adjust),
            *_ratios(record),
            *specification.selection_lines(labels),
        ),
        doubts=(*record.doubts, *specification.search_doubts(labels)),
        cautions=(*_heterogeneity_lines(record), *record.cautions),
        facts=facts,
    )


def _ratios(record: TableRecord) -> list[Table]:
    if record.family.ratio_name is None:
        return []
    view = record.coefficients().view(ViewOptions(exponentiate=True))
    names = {"estimate": view.heading, "lower": "Lower", "upper": "Upper"}
    return [Table(view.frame[list(names)].rename(columns=names), max_rows=None)]
