"""The members `margins` and `means`, which tables and Models share.

Their result has `_answer(question)`, and a record with `regressions` unless it `lacks_margins`.
"""

from typing import Any

from hdreg.base.docstrings import as_in
from hdreg.results.margins.grid import ask
from hdreg.results.result import unless

_with_margins = unless(lambda record: record.lacks_margins)


@_with_margins
def margins(
    self: Any, variables: Any = None, at: Any = None, by: Any = None, type: str = "response"
) -> Any:
    """Average marginal effects of the data's variables, through splines, logs and interactions.

    A number gets its slope. A factor or a 0/1 variable gets each level less the reference.
    Averages are over the fitted rows, with the fit's weights.

    Parameters
    ----------
    variables : str or list, optional
        By default all, or for a Model those that it uses.
    at : dict, optional
        Values to give every row, as in ``{"age": [40, 60]}``: a row for each combination.
    by : str, array or dict, optional
        Average within groups: those of a variable of the model, of one label a row, or some
        of a variable's, as in ``{"site": ["A", "C"]}``.
    type : {"response", "link"}
        The scale: the mean or each class's probability, or else the linear predictor.

    Returns
    -------
    Inference
        With errors by the delta method. A Model gives a table of estimates alone.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.lm("y ~ bmi + I(bmi**2) + bp", hd.datasets.load("diabetes"))
    >>> fit.margins().params.round(1).to_dict()
    {'bmi': 8.1, 'bp': 1.4}
    """
    return self._answer(ask(self._record.regressions, True, variables, at, by, type))


@_with_margins
@as_in(margins)
def means(
    self: Any,
    variable: str | None = None,
    at: Any = None,
    by: Any = None,
    type: str = "response",
    *,
    reference: Any = None,
) -> Any:
    """Average predictions, with a variable set to each of its levels or along its range.

    The result's ``plot()`` is the effect curve.

    Parameters
    ----------
    variable : str, optional
        By default the first of `at`, which also names its values.
    reference : optional
        Subtract the mean at this value. With ``type="link"``, survival and ordinal models
        always do: by default at a factor's reference level, or a number's median.

    Returns
    -------
    Inference
        With errors by the delta method. A Model gives a table of estimates alone.

    Examples
    --------
    >>> import hdreg as hd
    >>> fit = hd.lm("y ~ ns(bmi, df=3) + bp", hd.datasets.load("diabetes"))
    >>> fit.means(at={"bmi": [20, 30]}).params.round(-1).to_dict()
    {'bmi = 20': 110.0, 'bmi = 30': 190.0}
    """
    regressions = self._record.regressions
    return self._answer(ask(regressions, False, variable, at, by, type, reference))
