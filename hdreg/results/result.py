"""The shared base of results: a class over one record, with only the members that work."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from hdreg.base.errors import InputError
from hdreg.report.tables.table import Table
from hdreg.results import labelled

M = TypeVar("M")


class UnavailableError(InputError, AttributeError):
    """A member that this result does not have, with the reason."""


class _Conditional:
    """A method or property that a result has only if nothing in its record stands in the way."""

    def __init__(self, member: Any, obstacle: Callable[[Any], str | None]) -> None:
        functools.update_wrapper(self, getattr(member, "fget", member))  # type: ignore[arg-type]
        self.member, self.obstacle = member, obstacle

    def __get__(self, result: "Result | None", owner: type | None = None) -> Any:
        if result is not None and (reason := self.obstacle(result._record)):
            raise UnavailableError(reason)
        return self.member.__get__(result, owner)


def unless(obstacle: Callable[[Any], str | None]) -> Callable[[M], M]:
    """Give a result this method or property, unless `obstacle(record)` returns a reason not to.

    `hasattr` and `dir` agree, and asking for the member raises an error with that reason.
    """

    def decorate(member: Any) -> Any:
        return _Conditional(member, obstacle)

    return decorate


def only_if(holds: Callable[[Any], bool], reason: str) -> Callable[[M], M]:
    """`unless`, for one fixed reason."""
    return unless(lambda record: None if holds(record) else reason)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A result on one design. Its record is a stored dataclass with a `design` and a `family`."""

    _record: Any

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a fit to ``(X, y)``."""
        return self._record.design.spec.formula

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._record.family.name

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self._record.design.problem.n

    def model_matrix(self, data: Any, *, unseen: str = "error") -> pd.DataFrame:
        """The design matrix of some data, with a column for each coefficient.

        Parameters
        ----------
        data : DataFrame, dict or array
            Rows in the form that the fit was given. Incomplete rows become NaN.
        unseen : {"error", "reference", "average"}
            What stands in for a level that the fit did not see.
        """
        return labelled.model_matrix(self._record.design, data, unseen)

    def _brief(self) -> Table:
        """What the result prints as."""
        return self.summary()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief().as_html()

    def __dir__(self) -> list[str]:
        """All but the members whose test the record fails."""
        own = {name: m for kind in reversed(type(self).__mro__) for name, m in vars(kind).items()}
        return [
            name
            for name in object.__dir__(self)
            if not isinstance(member := own.get(name), _Conditional)
            or not member.obstacle(self._record)
        ]
