"""What a statsmodels result needs before a user gets it: units, valid tests and a safe summary."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdreg.base.stored import stored
from hdreg.base.types import Floats, Ints
from hdreg.report.tables.latex import escape_latex

_CAUTION = (
    "These p-values and intervals ignore selection: the same rows chose the variables, so they "
    "are too optimistic. Those of .selection allow for it."
)
_ALLOWS = (
    "The p-values and intervals are those of .selection, which allow for the choice of variables. "
    "The estimates, standard errors and other tests ignore selection."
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


def take_tests(result: Any, inference: Any, rows: Ints) -> None:
    """Give a result the p-values and intervals of some rows of an Inference, and say so."""
    inner = getattr(result, "_results", result)
    vars(inner).setdefault("_cache", {})["pvalues"] = inference.pvalues.to_numpy()[rows]
    inner.conf_int = _SelectionIntervals(inference, rows, is_labelled=False)
    if inner is not result:
        result.conf_int = _SelectionIntervals(inference, rows, is_labelled=True)
    for method in ("summary", "summary2"):
        if hasattr(type(inner), method):
            setattr(result, method, _CautionedSummary(inner, method, _ALLOWS))


@stored("SelectionIntervals")
class _SelectionIntervals:
    """Takes the place of a statsmodels result's `conf_int`."""

    inference: Any
    rows: Ints
    is_labelled: bool

    def __call__(self, alpha: float = 0.05) -> Any:
        ends = self.inference.conf_int(alpha).iloc[self.rows].set_axis([0, 1], axis=1)
        return ends if self.is_labelled else ends.to_numpy()


@stored("CautionedSummary")
class _CautionedSummary:
    """Takes the place of a statsmodels result's summary method."""

    results: Any
    method: str
    caution: str = _CAUTION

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
            summary.add_text(self.caution)
        else:
            summary.add_extra_txt([*filter(None, [summary.extra_txt]), self.caution])
        return summary


@dataclass(frozen=True)
class _Rendered:
    """A summary's markup, with escaped names in the place of their stand-ins."""

    render: Callable[..., str]
    names: list[Any]
    escape: Callable[[str], str]

    def __call__(self, *args: Any, **options: Any) -> str:
        text = self.render(*args, **options)
        return _STAND_IN.sub(lambda match: self.escape(str(self.names[int(match[1])])), text)
