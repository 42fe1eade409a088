"""What the names in a formula stand for: columns, the caller's variables, and built-in names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from hdreg.base.errors import InputError, did_you_mean
from hdreg.formula.advice.files import misread_file
from hdreg.formula.language import functions
from hdreg.formula.language.captured import capture
from hdreg.formula.language.expressions import Expression
from hdreg.formula.language.rewrite import Word, rewrite
from hdreg.formula.language.syntax import Atom, shorten
from hdreg.formula.language.terms import matching
from hdreg.formula.language.usage import with_usage
from hdreg.formula.tables.other_frames import is_foreign_frame
from hdreg.formula.tables.source import Source, row_wise


class Scope:
    """Numbers the members of a formula's terms, and takes the caller's row-wise data in.

    Attributes
    ----------
    members
        A name for a column or matrix as it stands, or an Expression.
    by_dot
        The members that only "." or matches() brought in.
    specials
        "offset" or "strata", for members that are not predictors.
    frames
        For each frame that is named as a term, its own columns' names and their names here.
    discrete
        The inputs that an expression makes a factor of.
    """

    def __init__(self, source: Source, namespace: Mapping[str, Any], text: str) -> None:
        self.source, self._namespace, self._text = source, namespace, text
        self._own = [*source.names, *(n for n, v in source.extras.items() if _has_rows(v))]
        self._numbers: dict[Any, int] = {}
        self._typed: set[int] = set()
        self._dotted: set[int] = set()
        self.members: list[str | Expression] = []
        self.left_out: set[str] = set()
        self.responses: set[str] = set()
        self.specials: dict[int, str] = {}
        self.frames: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {}
        self.discrete: set[str] = set()

    @property
    def by_dot(self) -> set[int]:
        return self._dotted - self._typed

    def inputs(self, member: int) -> list[str]:
        """The columns that a member is computed from."""
        definition = self.members[member]
        return [definition] if isinstance(definition, str) else definition.columns

    def label(self, term: Iterable[int]) -> str:
        """A term as it is typed."""
        members = map(self.members.__getitem__, term)
        return ":".join(m if isinstance(m, str) else m.text for m in members)

    def expand(self, atom: Atom) -> list[int]:
        """The members that an atom stands for."""
        if atom.text == ".":
            if not self._own:
                raise InputError("'.' stands for the columns of the data, but none were passed.")
            return self._dot(self._own)
        if atom.head == "matches":
            return self._dot(matching(atom, self._own))
        name = self._name(atom)
        if name is None:
            if atom.key not in self._numbers:
                self._numbers[atom.key] = len(self.members)
                self.members.append(self.variable(atom))
            if atom.head in ("offset", "strata"):
                self.specials[self._numbers[atom.key]] = atom.head
            return [self._numbers[atom.key]]
        return self.named(name)

    def named(self, name: str) -> list[int]:
        """The members of a column, a matrix or a frame that is asked for by name."""
        self._require_rows(name)
        if self.is_frame(name):
            return self._numbered(self._spread(name), self._dotted)
        return self._numbered([name], self._typed)

    def _dot(self, names: Iterable[str]) -> list[int]:
        """The members of the data's columns that are not left out."""
        self.left_out |= self.source.keys
        kept = [name for name in names if name not in self.left_out]
        if any(isinstance(value, pd.DataFrame) for value in self.source.extras.values()):
            spread = (self._spread(n) if self.is_frame(n) else (n,) for n in kept)
            kept = [name for names in spread for name in names if name not in self.left_out]
        return self._numbered(kept, self._dotted)

    def is_frame(self, name: str) -> bool:
        """Whether a name stands for a frame, of the data's or of the caller's."""
        if name in self.source.position:
            return False
        value = self.source.extras.get(name, self._namespace.get(name))
        return isinstance(value, pd.DataFrame) or is_foreign_frame(value)

    def _numbered(self, names: Sequence[str], kind: set[int]) -> list[int]:
        new = [name for name in dict.fromkeys(names) if name not in self._numbers]
        self._numbers.update(zip(new, range(len(self.members), 2**62), strict=False))
        self.members += new
        numbers = list(map(self._numbers.__getitem__, names))
        kind.update(numbers)
        return numbers

    def _name(self, atom: Atom) -> str | None:
        """The atom as a plain name, unless it is an attribute such as `frame.x`."""
        name = atom.column
        if name is None or name in self.source or atom.tokens[0].kind != "name":
            return name
        owner, _, rest = name.partition(".")
        if not rest or len(atom.tokens) > 1:
            return name
        value = self.source.column(owner) if owner in self.source else self._namespace.get(owner)
        return None if _has_rows(value) and hasattr(value, rest.partition(".")[0]) else name

    def variable(self, atom: Atom) -> str | Expression:
        """The atom as one variable, with a frame left whole."""
        if (name := self._name(atom)) is not None:
            self._require_rows(name)
            return name
        code = rewrite(atom, self._is_known)
        inputs, builtins, constants = {}, {}, {}
        for key, (name, called) in code.words.items():
            if name in functions.names() and self._is_builtin(name, called):
                builtins[key] = name
            elif called:
                constants[key] = capture(name, self._function(name))
            elif name in self.source.position or self._is_data(name, key in code.settings):
                self._require_rows(name)
                inputs[key] = name
            else:
                constants[key] = capture(name, self._outside(name))
        if not inputs:
            raise InputError(
                f"The term {shorten(atom.text)!r} uses no column of the data, and no variable "
                f"with one value for each of the {len(self.source.index):,} rows."
                + " To test for values, write I(x %in% c(...))."
                * ("%in%" in self._text)
            )
        words = {key: word.name for key, word in code.words.items() if key not in inputs}
        expression = Expression(atom.text, code.code, inputs, builtins, constants)
        return with_usage(expression, words, self.source, self.discrete)

    def _is_known(self, word: Word) -> bool:
        if word.name in self._namespace or word.name in functions.names():
            return True
        return not word.called and word.name in self.source

    def _is_builtin(self, name: str, called: bool) -> bool:
        if name in functions.REPLACEABLE and callable(self._namespace.get(name)):
            return False
        if called or (name in self._namespace and self._namespace[name] is functions.names()[name]):
            return called or name not in self.source
        return name not in self.source and name not in self._namespace

    def _function(self, name: str) -> Any:
        if name == "matches":
            raise InputError("matches() picks columns, and cannot be used inside an expression.")
        if not callable(self._namespace.get(name)):
            known = [*functions.names(), *(n for n, v in self._namespace.items() if callable(v))]
            instead = functions.INSTEAD.get(name)
            advice = self._backticks() or (
                f" Write {instead}." if instead else did_you_mean(name, known)
            )
            raise InputError(
                f"The formula calls {name!r}, which is not a known function."
                f"{advice or ' Define or import it, or compute the column beforehand.'}"
            )
        return self._namespace[name]

    def _outside(self, name: str) -> Any:
        if name in self.source.extras:
            return self.source.extras[name]
        if name not in self._namespace or misread_file(self.source.frame, name):
            raise self._unknown(name)
        return self._namespace[name]

    def _is_data(self, name: str, is_setting: bool) -> bool:
        value = self._outside(name)
        if is_setting or not _has_rows(value):
            return False
        return isinstance(value, pd.Series | pd.DataFrame) or _length(value) == len(
            self.source.index
        )

    def _require_rows(self, name: str) -> None:
        """Make sure that the source has `name`, by taking it from the caller if need be."""
        if name in self.source.position:
            return
        value = self._outside(name)
        if not _has_rows(value):
            raise self._unknown(name)
        if name not in self.source:
            source = self.source
            what = f"{name!r} (the caller's variable, as the data have no such column)"
            source.extras[name] = source.line_up(name, row_wise(name, value), what)

    def _unknown(self, name: str) -> InputError:
        if advice := self._backticks():
            return InputError(f"The data have no column {name!r}.{advice}")
        if not self._own:
            return InputError(
                f"The formula names {name!r}, which is not a variable with one value a row. Pass "
                "the data as the second argument."
            )
        return self.source.absent(name)

    def _backticks(self) -> str:
        bare = re.sub(r"`[^`]*`", "", self._text)
        for name in self._own:
            odd = not name.replace(".", "_").isidentifier() and name == name.strip()
            if odd and re.search(r"[^\W\d]", name) and name in bare:
                return f" To use the column {name!r}, put it in backticks: `{name}`."
        return ""

    def _spread(self, name: str) -> tuple[str, ...]:
        """Join a frame's columns to the data, under their own names unless those are taken."""
        if name not in self.frames:
            frame = self.source.extras[name]
            members = Source(frame)
            members.positions(members.names)
            taken = [label for label in members.names if label in self.source]
            same = all(_same(self.source.column(n), members.column(n)) for n in taken)
            if clash := self.responses.intersection(taken):
                raise InputError(
                    f"The response {min(clash)!r} is also a column of {name!r}. Drop it there."
                )
            labels = members.names if same else [f"{name}[{label}]" for label in members.names]
            self.source = self.source.joined(frame, labels, replace=False)
            self.frames[name] = (tuple(members.names), tuple(labels))
        return self.frames[name][1]


def _same(first: Any, second: pd.Series) -> bool:
    is_flat = len(getattr(first, "shape", ())) == 1
    return is_flat and pd.Series(first).array.equals(second.array)


def _has_rows(value: Any) -> bool:
    if isinstance(value, type | str | bytes | Mapping):
        return False
    if isinstance(getattr(value, "shape", None), tuple):
        return bool(value.shape)
    is_arrow = type(value).__module__.startswith("pyarrow") and hasattr(value, "__len__")
    return is_arrow or isinstance(value, list | tuple | range)


def _length(value: Any) -> int:
    return value.shape[0] if hasattr(value, "shape") else len(value)


def source_for(data: Any, atoms: Iterable[Atom], namespace: Mapping[str, Any]) -> Source:
    """The data. If they are absent or have no index, the caller's variables set the rows."""
    source = None if data is None else Source.of(data)
    if source is not None and source.labelled:
        return source
    words = (token.name for atom in atoms for token in atom.tokens if token.kind != "sign")
    names = dict.fromkeys(w.partition(".")[0] for w in words if source is None or w not in source)
    values = {name: namespace[name] for name in names if _has_rows(namespace.get(name))}
    n_rows = _length(next(iter(values.values()))) if source is None and values else 0
    if source is None:
        source = Source(pd.DataFrame(index=pd.RangeIndex(n_rows)), labelled=False)
    for name, value in values.items():
        source = source.labelled_by(name, value)
    return source
