"""An argument that many functions take is described once, and `help()` shows it in each."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(r"\n\n(?=[A-Z][A-Za-z ]*\n-{3,}\n)")
_ENTRY = re.compile(r"^(\w+(?:, \w+)*)(.*(?:\n .*)*)", re.MULTILINE)


def as_in(*sources: Callable[..., Any]) -> Callable[[F], F]:
    """Describe each parameter that a numpydoc docstring leaves out as the first source does."""

    def complete(function: F) -> F:
        order = list(inspect.signature(function).parameters)
        left, entries = set(order), {}
        for source in [function, *sources]:
            for listed, text in _ENTRY.findall(_parts(source)[1]):
                if names := [name for name in listed.split(", ") if name in left]:
                    entries[order.index(names[0])] = ", ".join(names) + text
                    left -= set(names)
        if entries and function.__doc__:  # python -OO drops docstrings
            opening, _, rest = _parts(function)
            section = _HEADING + "\n".join(entries[place] for place in sorted(entries))
            function.__doc__ = "\n\n".join([opening, section, *rest])
        return function

    return complete


def _parts(function: object) -> tuple[str, str, list[str]]:
    """A docstring's opening, its parameters, and its later sections."""
    opening, *sections = _SECTION.split(inspect.cleandoc(function.__doc__ or ""))
    has_own = sections and sections[0].startswith(_HEADING)
    return opening, sections.pop(0).removeprefix(_HEADING) if has_own else "", sections
