"""Phrases that the summaries of many results share."""

from hdreg.base.errors import list_some
from hdreg.base.types import Ints
from hdreg.families import Family
from hdreg.formula import Design


def constant_note(design: Design, columns: Ints) -> list[str]:
    """A sentence on the columns that do not vary, if there are any."""
    names = list_some(design.spec.columns[columns])
    return [f"Constant, and so held at zero: {names}."] if len(columns) else []


def heading_lines(design: Design, family: Family) -> list[str]:
    """The call and the data."""
    facts = [counted(design.problem.n, "row")]
    if design.n_dropped:
        facts[0] += f" ({design.n_dropped:,} dropped as incomplete)"
    facts.append(counted(len(design.spec.columns), "column"))
    facts += family.facts(design.problem)
    if design.spec.event is not None:
        facts.append(f"the event is {design.spec.event}")
    call = [f"Call: {design.call}"] if design.call else []
    return [*call, f"Family: {family.name}; {', '.join(facts)}"]


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def confidence(siglevel: float) -> str:
    """Such as "95%"."""
    return f"{100 * (1 - siglevel):.10g}%"
