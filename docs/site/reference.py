"""Writes the pages of the reference, one for each public function and each kind of result."""

import functools
import inspect
import pkgutil
from pathlib import Path

import hdreg
import hdreg.sklearn
from hdreg.report.tables.table import Printable


def result_classes(base: type = Printable) -> set[type]:
    """Every class that users get back, exported or not, without the bases that they only share."""
    found = set()
    for kind in base.__subclasses__():
        found |= result_classes(kind)
        if kind.__name__ in hdreg.__all__ or not kind.__subclasses__():
            found.add(kind)
    return found


def sections() -> dict[str, list[str]]:
    """The dotted names under each heading of the index."""
    public = {f"hdreg.{name}": getattr(hdreg, name) for name in hdreg.__all__}
    classes = {name: kind for name, kind in public.items() if inspect.isclass(kind)}
    errors = [name for name, kind in classes.items() if issubclass(kind, Exception)]
    unexported = result_classes() - set(classes.values())
    return {
        "Functions": [name for name, value in public.items() if inspect.isfunction(value)],
        "Results": [name for name in classes if name not in errors],
        "Further kinds of result": [
            f"{kind.__module__}.{kind.__name__}"
            for kind in sorted(unexported, key=lambda kind: kind.__name__)
        ],
        "Data sets": [f"hdreg.datasets.{name}" for name in hdreg.datasets.__all__],
        "scikit-learn estimators": [f"hdreg.sklearn.{name}" for name in hdreg.sklearn.__all__],
        "Errors and warnings": errors,
    }


def heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}\n\n"


def own_members(kind: type) -> list[str]:
    """Public members from hdreg's classes. An unexported result lists only what it adds."""
    owners = [owner for owner in kind.__mro__ if owner.__module__.startswith("hdreg")]
    shown = exported_base(kind).__mro__
    names = {name for owner in owners if owner not in shown for name in vars(owner)}
    return sorted(n for n in names if not n.startswith("_") and not n.endswith("_request"))


def exported_base(kind: type) -> type:
    return next((base for base in kind.__mro__[1:] if base.__name__ in hdreg.__all__), object)


def page_of(dotted: str) -> str:
    module, name = dotted.rsplit(".", 1)
    value = pkgutil.resolve_name(dotted)
    page = heading(name, "=") + f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(value):
        return page + f".. autofunction:: {name}\n"
    is_called = module == "hdreg.sklearn" or value is hdreg.Table
    page += f".. autoclass:: {name}{'' if is_called else '()'}\n\n"
    if (base := exported_base(value)) is not object:
        page += f"It also has the members of `~hdreg.{base.__name__}`.\n\n"
    if members := own_members(value):
        page += ".. autosummary::\n   :signatures: none\n\n"
        page += "".join(f"   ~{name}.{member}\n" for member in members) + "\n"
    for member in members:
        page += f".. auto{kind_of(getattr(value, member))}:: {name}.{member}\n"
    return page


def kind_of(member: object) -> str:
    if isinstance(member, property | functools.cached_property):
        return "property"
    return "method" if callable(member) else "attribute"


def write_reference(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    index = heading("Reference", "=")
    for title, names in sections().items():
        files = {name: name.rsplit(".", 1)[1] for name in names}
        index += heading(title, "-") + ".. autosummary::\n   :signatures: none\n\n"
        index += "".join(f"   ~{name}\n" for name in names)
        index += "\n.. toctree::\n   :hidden:\n\n"
        index += "".join(f"   {file}\n" for file in files.values()) + "\n"
        for name, file in files.items():
            (folder / f"{file}.rst").write_text(page_of(name), encoding="utf-8")
    (folder / "index.rst").write_text(index, encoding="utf-8")
