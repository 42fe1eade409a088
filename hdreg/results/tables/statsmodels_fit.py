"""What a statsmodels result needs before a user gets it: the data's units, and a safe summary."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats
from hdreg.report.tables.latex import escape_latex

_CAUTION = (
    "These p-values and intervals ignore selection: the same rows chose the variables, so they "
    "are too optimistic. Those of .selection allow for it."
)
_STAND_IN = re.compile(r"hdregname(\d+)x")


def is_statsmodels(result: Any) -> bool:
    return type(result).__module__.startswith("statsmodels.")


def to_data_units(result: Any, scale: Floats) -> None:
    """Make a result that was fitted to columns over `scale` one of the columns themselves."""
    inner = getattr(result, "_results", result)
    model, squares = inner.model, np.outer(scale, scale)
    inner.params = inner.params / scale
    for holder in (inner, model):
        for name in ("normalized_cov_params", "cov_params_default"):
            if vars(holder).get(name) is not None:
                setattr(holder, name, vars(holder)[name] / squares)
    for name in ("exog", "wexog"):
        if name in vars(model):
            setattr(model, name, vars(model)[name] * scale)
    if vars(model).get("pinv_wexog") is not None:
        model.pinv_wexog = model.pinv_wexog / scale[:, None]
    if hasattr(model, "surv"):  # a Cox model's own copy, by stratum
        model.surv.exog_s = [part * scale for part in model.surv.exog_s]
    getattr(inner, "_cache", {}).clear()


def caution_summaries(result: Any) -> None:
    """Make the result's summaries say that they ignore selection, and escape their names."""
    inner = getattr(result, "_results", result)
    for method in ("summary", "summary2"):
        if hasattr(type(inner), method):
            setattr(result, method, _CautionedSummary(inner, method))


@stored("CautionedSummary")
class _CautionedSummary:
    """Takes the place of a statsmodels result's summary method."""

    results: Any
    method: str

    def __call__(self, *args: Any, **options: Any) -> Any:
        summary, model = self._summary(*args, **options), self.results.model
        if args:  # the caller's own names, by position
            return summary
        # statsmodels escapes no HTML and little LaTeX, so it is given names that need neither.
        names = [
            options.get("yname") or model.endog_names,
            *(options.get("xname") or model.exog_names),
        ]
        y, *xs = (f"hdregname{at}x" for at in range(len(names)))
        safe = self._summary(**options | {"yname": y, "xname": xs})
        summary.as_html = summary._repr_html_ = _Rendered(safe.as_html, names, html.escape)
        summary.as_latex = summary._repr_latex_ = _Rendered(safe.as_latex, names, escape_latex)
        return summary

    def _summary(self, *args: Any, **options: Any) -> Any:
        summary = getattr(type(self.results), self.method)(self.results, *args, **options)
        if hasattr(summary, "add_text"):
            summary.add_text(_CAUTION)
        else:
            summary.add_extra_txt([*filter(None, [summary.extra_txt]), _CAUTION])
        return summary


@dataclass(frozen=True)
class _Rendered:
    """A summary's markup, with escaped names in the place of their stand-ins."""

    render: Callable[..., str]
    names: list[Any]
    escape: Callable[[str], str]

    def __call__(self, *args: Any, **options: Any) -> str:
        text = self.render(*args, **options)
        return _STAND_IN.sub(lambda found: self.escape(str(self.names[int(found[1])])), text)
