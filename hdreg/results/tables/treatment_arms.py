"""What an average effect says of its arms: their adjusted means, and their balance."""

import numpy as np
import pandas as pd

from hdreg.base.checks import check_count
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats, Ints
from hdreg.formula import Design
from hdreg.inference.findings import Findings
from hdreg.inference.linear.covariance import Covariance
from hdreg.inference.treatment.analysis import Averages
from hdreg.inference.treatment.prepare import Prepared
from hdreg.inference.treatment.ratios import with_ratios
from hdreg.report.plots.overlap import plot_balance
from hdreg.report.tables.table import Printable, Table
from hdreg.results.tables.record import TableRecord
from hdreg.results.wording import confidence, counted

_IMBALANCE = 0.1
_SHOWN = 20


@stored("ArmDetails")
class ArmDetails:
    """The arms' means, and the standardised differences of the `controls`.

    Attributes
    ----------
    names
        The arms, with the reference first.
    labels
        Of the means; and after them, if the response is binary, of their ratios.
    pairs
        For each effect, the positions of its two means.
    differences
        Before weighting and after, by arm and by control.
    """

    names: tuple[str, ...]
    labels: pd.Index
    means: Floats
    covariance: Covariance
    df: Floats
    pairs: Ints
    controls: Ints
    differences: Floats

    @property
    def has_ratios(self) -> bool:
        return len(self.labels) > len(self.means)


def arm_details(
    design: Design, prepared: Prepared, averages: Averages, subgroups: pd.Index | None
) -> ArmDetails:
    """With the names that the user knows."""
    study, (averaging, means, _, differences) = prepared.study, averages
    names = _arm_names(design, prepared)
    is_among = averaging.estimand == "att" and len(names) > 2
    rows = [
        (names[mean.arm] + (f", among {names[mean.among]}" if is_among else ""), mean.group)
        for mean in averaging.means
    ]
    if study.family.response == "binary" or np.isin(study.y, (0, 1)).all():
        rows += [
            ("Risk ratio" + f", {names[mean.arm]}" * (len(names) > 2), mean.group)
            for mean, _ in averaging.contrasts
        ]
    labels, groups = pd.Index([row[0] for row in rows], name="term"), [row[1] for row in rows]
    if subgroups is not None:
        labels = pd.MultiIndex.from_arrays([labels, subgroups[groups]])
    controls = np.setdiff1d(np.arange(design.problem.p), [*study.treatments, *prepared.constant])
    return ArmDetails(
        tuple(names),
        labels,
        means.coef,
        means.errors.covariance.compact(),
        means.errors.df,
        averaging.pairs,
        controls,
        differences[..., controls],
    )


def _arm_names(design: Design, prepared: Prepared) -> list[str]:
    """A factor's levels, a binary column's values, or else the columns themselves."""
    columns, plan = prepared.study.treatments, getattr(design.spec.recipe, "plan", None)
    for start, width, term, _ in () if plan is None else plan.blocks:
        if plan and (start, width, len(term)) == (columns[0], len(columns), 1):
            factor = plan.variable(term[0])
            if factor and factor.levels and factor.contrasts is None:
                levels = [f"{factor.label} = {level}" for level in factor.levels]
                return [levels.pop(factor.reference), *levels]
    labels = list(design.spec.columns[columns])
    if len(labels) > 1:
        return ["None", *labels]
    return [f"{labels[0]} = {value:g}" for value in np.unique(prepared.given[int(columns[0])])]


def mean_findings(record: TableRecord) -> Findings:
    """The means, and after them any ratios."""
    arms, level = record.details.arms, record.siglevel
    means = Findings.of_estimands(arms.means, arms.covariance, arms.df, siglevel=level)
    return with_ratios(means, record.findings, arms.pairs, level) if arms.has_ratios else means


def means_record(record: TableRecord) -> TableRecord:
    """The table of `means`."""
    arms, interval = record.details.arms, confidence(record.siglevel)
    among = "all rows" if record.details.specification.estimand == "ate" else "the treated rows"
    legend = [
        f"Estimate: the mean response if {among} were in that arm. Lower, Upper: its {interval} "
        "interval. p-value: of a mean of 0."
    ]
    if arms.has_ratios:
        legend.append(
            f"Risk ratio: against {arms.names[0]}, with Fieller's interval and the p-value of a "
            "ratio of 1."
        )
    return record.of_estimands(
        "Adjusted means", arms.labels, mean_findings(record), legend=tuple(legend), starred=None
    )


@stored("Balance")
class Balance(Printable):
    """The controls' standardised mean differences, from an average effect's ``balance()``.

    Each is an arm's mean less the reference's, over their pooled SD before weighting.
    """

    _frame: pd.DataFrame
    _comparison: str

    def tidy(self) -> pd.DataFrame:
        """A row a control (and arm): ``before`` and ``after`` weighting, and ``selected``."""
        return self._frame.reset_index()

    def summary(self, top: int | None = _SHOWN) -> Table:
        """The `top` rows with the largest difference, before or after. None shows them all."""
        frame, shown = self._frame, self._largest(top)
        before, after = (
            int((frame[name].abs() > _IMBALANCE).sum()) for name in ("before", "after")
        )
        footer = [
            f"Before, After: standardised mean differences, {self._comparison}, before and after "
            "weighting by the propensity score.",
            f"Beyond {_IMBALANCE:g}: {before:,} of {len(frame):,} before, and {after:,} after.",
        ]
        if rest := len(frame) - len(shown):
            footer.append(f"Not shown: {counted(rest, 'smaller one')}. tidy() has them all.")
        shown = shown.assign(selected=np.where(shown["selected"], "yes", ""))
        shown = shown.rename(columns=str.capitalize).rename_axis([None] * shown.index.nlevels)
        return Table(shown, "Covariate balance", (), footer, max_rows=None, digits=2)

    def plot(self, top: int | None = _SHOWN, *, ax: Axes | None = None) -> Axes:
        """A Love plot of the `top` rows."""
        return plot_balance(self._largest(top), _IMBALANCE, ax)

    def _largest(self, top: int | None) -> pd.DataFrame:
        sizes = self._frame[["before", "after"]].abs().max(axis=1).fillna(np.inf).to_numpy()
        count = None if top is None else check_count("top", top)
        return self._frame.iloc[np.argsort(-sizes, kind="stable")[:count]]


def make_balance(record: TableRecord) -> Balance:
    """`balance`."""
    arms, specification = record.details.arms, record.details.specification
    labels = record.design.spec.columns[arms.controls].rename("term")
    is_used = np.isin(arms.controls, [*specification.selected, *specification.free])
    is_used |= bool(specification.learners)
    frames = {
        name: pd.DataFrame({"before": before, "after": after, "selected": is_used}, labels)
        for name, before, after in zip(arms.names[1:], *arms.differences, strict=True)
    }
    if len(frames) == 1:
        return Balance(frames[arms.names[1]], f"{arms.names[1]} less {arms.names[0]}")
    return Balance(pd.concat(frames, names=["arm"]).swaplevel(), f"each arm less {arms.names[0]}")
