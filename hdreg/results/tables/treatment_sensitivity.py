"""How strong an unmeasured confounder must be to change a treatment's finding."""

from typing import Any

import numpy as np
import pandas as pd

from hdreg.base.checks import check_numbers
from hdreg.base.errors import InputError, list_some
from hdreg.base.stored import stored
from hdreg.base.types import Axes, Floats
from hdreg.inference.findings import t_interval
from hdreg.inference.treatment import sensitivity
from hdreg.inference.treatment.sensitivity import Benchmarks
from hdreg.report.plots.sensitivity import plot_bias_contours, plot_e_values
from hdreg.report.tables.table import Printable, Table
from hdreg.results.tables.record import TableRecord
from hdreg.results.tables.treatment_arms import mean_findings
from hdreg.results.wording import confidence

_HEADINGS = {
    "estimate": "Estimate",
    "robustness_value": "RV",
    "robustness_value_interval": "RV, interval",
    "risk_ratio": "Ratio",
    "e_value": "E-value",
    "e_value_interval": "E, interval",
    "r2_treatment": "R2, treatment",
    "r2_response": "R2, response",
    "lower": "Lower",
    "upper": "Upper",
}
_BOUNDS = ["term", "confounder", "r2_treatment", "r2_response", "estimate", "lower", "upper"]


@stored("Confounding")
class Confounding:
    """Each estimate's `scale`, as in `Estimates`, and the controls that can serve as benchmarks."""

    scale: Floats
    benchmarks: Benchmarks | None


@stored("Sensitivity")
class Sensitivity(Printable):
    """An analysis of sensitivity to unmeasured confounding, from a fit's ``sensitivity()``.

    Attributes
    ----------
    siglevel : float
        The chance that an interval misses.
    """

    siglevel: float
    _rows: pd.DataFrame
    _bounds: pd.DataFrame
    _scale: Floats

    @property
    def bounds(self) -> pd.DataFrame:
        """For each benchmark: the confounder's partial R squared, and the estimate without it."""
        return self._bounds.copy()

    def tidy(self) -> pd.DataFrame:
        """A row an estimate, with what applies of ``robustness_value`` and ``e_value``.

        The columns that end in ``_interval`` are for the interval to reach no effect.
        """
        return self._rows.rename_axis("term").reset_index()

    def summary(self) -> Table:
        """The same as a table, with any bounds under it."""
        interval = f"its {confidence(self.siglevel)} interval"
        footer: list[str | Table] = []
        if "robustness_value" in self._rows:
            footer.append(
                "RV: the robustness value. A confounder must explain this fraction of what the "
                "controls leave of both the treatment and the response, to take the estimate or "
                f"{interval} to 0."
            )
        if "e_value" in self._rows:
            footer.append(
                "E-value: a confounder needs this risk ratio with both the treatment and the "
                f"response, to take the risk or rate ratio or {interval} to 1."
            )
        if len(self._bounds):
            frame = self._bounds.set_index(_BOUNDS[:2]).rename_axis([None, None])
            title = "With a confounder as strong as a control, at worst"
            footer += [Table(frame.rename(columns=_HEADINGS), title, max_rows=None)]
        title = "Sensitivity to unmeasured confounding"
        return Table(self._rows.rename(columns=_HEADINGS), title, (), footer)

    def plot(self, term: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Contours of one estimate by a confounder's strength; for a ratio, its E-value's curve.

        Parameters
        ----------
        term : str, optional
            The row to draw, if there are several.
        ax : matplotlib Axes, optional
        """
        names = list(self._rows.index)
        if term not in names and (term is not None or len(names) > 1):
            raise InputError(f"Name the row to draw with term=: one of {list_some(names)}.")
        at = 0 if term is None else names.index(term)
        row = self._rows.iloc[at]
        if "robustness_value" not in row:
            return plot_e_values(row["e_value"], row["e_value_interval"], names[at], ax)

        def adjusted(r2_treatment: Floats, r2_response: Floats) -> Floats:
            return _adjusted(row["estimate"], self._scale[at], r2_treatment, r2_response)

        marks = self._bounds[self._bounds["term"] == names[at]]
        return plot_bias_contours(adjusted, row["robustness_value"], marks, names[at], ax)


def _adjusted(estimate: Any, scale: Any, r2_treatment: Any, r2_response: Any) -> Floats:
    """Less the bias, which is taken to be away from 0."""
    return np.asarray(
        estimate - np.sign(estimate) * sensitivity.bias(scale, r2_treatment, r2_response)
    )


def make_sensitivity(record: TableRecord, benchmark: Any, strength: Any) -> Sensitivity:
    """`sensitivity`."""
    findings, details, columns = record.findings, record.details, dict[str, Floats]()
    scale, ratios = details.confounding.scale, None
    if record.family.ratio_name is not None:
        if benchmark is not None:
            raise InputError(
                "An odds or rate ratio has an E-value, and no benchmark. For bounds, use "
                "estimand='ate' or family='gaussian'."
            )
        with np.errstate(over="ignore"):
            ratios = np.exp([findings.estimate, findings.lower, findings.upper])
        if record.family.response == "binary":
            problem = record.design.problem
            risk = np.average(problem.y, weights=problem.likelihood_weights)
            ratios = sensitivity.risk_ratios(ratios, float(risk))
    else:
        size = np.abs(findings.estimate) / np.maximum(scale, 1e-300)
        critical = sensitivity.critical_size(
            *findings.errors, scale, record.df_resid, record.siglevel
        )
        columns["estimate"] = findings.estimate
        columns["robustness_value"] = sensitivity.robustness_value(size)
        columns["robustness_value_interval"] = sensitivity.robustness_value(size, critical)
        if details.arms is not None and details.arms.has_ratios:
            means = mean_findings(record)
            ratios = np.array([means.estimate, means.lower, means.upper])[:, means.inverted_rows]
    if ratios is not None:
        columns["risk_ratio"], columns["e_value"] = ratios[0], sensitivity.e_values(ratios[0])
        columns["e_value_interval"] = sensitivity.e_values(np.clip(1, ratios[1], ratios[2]))
    if benchmark is None and strength is not None:
        raise InputError(
            "strength is a multiple of a benchmark's. Name one, as in benchmark='age'."
        )
    names = [] if benchmark is None else [benchmark] if isinstance(benchmark, str) else benchmark
    strengths = check_numbers("strength", 1 if strength is None else strength)
    if not len(strengths) or strengths.min() <= 0:
        raise InputError("strength must be one or more positive numbers.")
    bounds = [row for name in np.ravel(names).tolist() for row in _bounds(record, name, strengths)]
    rows = pd.DataFrame(columns, record.row_names)
    return Sensitivity(record.siglevel, rows, pd.DataFrame(bounds, columns=_BOUNDS), scale)


def _bounds(record: TableRecord, name: Any, strengths: Floats) -> list[tuple[Any, ...]]:
    confounding, findings, dof = record.details.confounding, record.findings, record.df_resid
    columns, benchmarks = record.design.spec.resolve(str(name)), confounding.benchmarks
    if benchmarks is None:
        raise InputError("This fit has too many controls, or too few rows, to keep benchmarks.")
    if not np.isin(columns, benchmarks.columns).any():
        raise InputError(
            f"{name!r} is not among the controls that this fit used, so it is no benchmark. Choose "
            "one of selected, or fit again with it in unpenalized."
        )
    rows, (errors, df) = [], findings.errors
    subgroups = len(errors) // (len(benchmarks.root) - len(benchmarks.columns))
    for at, term in enumerate(record.row_names):
        observed = benchmarks.partial_r2(columns, at // subgroups)
        for strength in strengths:
            r2_treatment, r2_response = sensitivity.bound(observed[0], observed[1], strength)
            if r2_treatment >= 1:
                raise InputError(
                    f"A confounder {strength:g} times as strong as {name!r} would explain all that "
                    f"is left of {term!r}, so it bounds nothing. Use a strength under "
                    f"{strength / r2_treatment:.3g}."
                )
            scale = confounding.scale[at]
            estimate = _adjusted(findings.estimate[at], scale, r2_treatment, r2_response)
            change = (1 - r2_response) / (1 - r2_treatment) * dof / max(dof - 1, 1)
            error = errors[at : at + 1] * (np.sqrt(change) or np.nan)  # with no noise left
            lower, upper = t_interval(estimate, error, df[at : at + 1], record.siglevel)
            numbers = r2_treatment, r2_response, float(estimate), lower[0], upper[0]
            rows.append((term, f"{strength:g} x {name}", *numbers))
    return rows
