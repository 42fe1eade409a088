"""The one rule by which a Series, a frame, an array or an opened matrix finds the data's rows.

An index holds IDs unless it is of unnamed integers, which are row numbers. IDs match IDs, in the
data's index or in a column of their name. Row numbers match row numbers, as in pandas. What has no
labels goes by position. Where two of these readings would pair the rows differently, none is used.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from hdreg.base.errors import InputError, list_some
from hdreg.base.types import Ints
from hdreg.formula.tables.columns import plain_level

_MOST_SHARED = 16
_PROBED_ROWS = 32


class Rows(NamedTuple):
    """One side of a match. `frame` holds the columns in which IDs may lie."""

    n: int
    labels: pd.Index | None = None
    frame: pd.DataFrame | None = None
    opened: bool = False

    @property
    def has_ids(self) -> bool:
        return self.labels is not None and not is_row_numbers(self.labels)


class Match(NamedTuple):
    """The other side's row for each of the data's, or None if they are in order.

    It went `by` "position", "index" or "column". The data's columns of IDs are `keys`.
    """

    positions: Ints | None
    by: str
    keys: tuple[str, ...] = ()

    def note(self, name: str) -> str:
        """The summary's sentence."""
        columns = f"the column{'s' * (len(self.keys) > 1)} {' and '.join(map(repr, self.keys))}"
        return f"Rows of {name} were matched to the data by {columns if self.keys else self.by}."


def is_row_numbers(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def _counts_from_zero(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def match_rows(name: str, other: Rows, data: Rows, needed: Ints | None = None) -> Match:
    """Match `other`, which messages call `name`, to the data. It must have the `needed` rows.

    By default it needs them all. The others may have the position -1. So may needed rows that an
    opened matrix lacks, if both sides have IDs and most of the shorter side's are found.
    """
    matcher = _Matcher(name, other, data, slice(None) if needed is None else needed)
    if other.has_ids:
        return matcher.by_ids()
    match = matcher.without_ids()
    matcher.check_shared_columns(match)
    matcher.check_numbers_are_no_ids(match)
    return match


class _Matcher(NamedTuple):
    name: str
    other: Rows
    data: Rows
    needed: Ints | slice

    def by_ids(self) -> Match:
        own, index = self.other.labels, self.data.labels
        assert own is not None
        if index is not None and own.names == index.names and own.equals(index):
            return Match(None, "index")
        keys, labels = key_columns(own, self.data)
        if keys and labels is None and not self.data.has_ids:
            raise self._refusal(
                "its individuals' IDs repeat between families, and the data have only an IID",
                "Keep the column FID beside it.",
            )
        if index is not None and self.data.has_ids:
            if labels is None:
                return self._looked_up(index, "index", both_ids=True)
            by_index, by_key = (_find(own, x)[self.needed] for x in (index, labels))
            if (by_index >= 0).all():
                if (by_key >= 0).all() and (by_key != by_index).any():
                    raise self._rival(keys[0], "their index")
                return self._looked_up(index, "index")._replace(keys=keys * bool(by_key.min() >= 0))
            if (by_key < 0).any() and (by_key != by_index).any() and _mostly_found(own, index):
                raise self._rival(keys[0], "their index")
        if labels is not None:
            match = self._looked_up(labels, "column", both_ids=True)._replace(keys=keys)
            self._check_other_columns(match)
            return match
        self._check_other_columns(None)
        return self._by_position() if index is None else self._ids_and_numbers(self.other, index)

    def without_ids(self) -> Match:
        own, index = self.other.labels, self.data.labels
        if own is None or index is None:
            # An array in memory is cut with its frame. A file is not, so its order is the first.
            for file, labels in ((self.other, index), (self.data, own)):
                if file.opened and labels is not None and not _counts_from_zero(labels):
                    raise self._refusal(
                        "the data have labels, and it has none"
                        if file is self.other
                        else "it has labels, and the matrix has none",
                        "Give open_matrix the rows' labels as index=, or use .reset_index(drop="
                        "True) if the rows are in the same order.",
                    )
            return self._by_position()
        if own.equals(index):
            return Match(None, "position" if _counts_from_zero(own) else "index")
        if self.data.has_ids:
            return self._ids_and_numbers(self.data, own)
        if _counts_from_zero(index) and self.other.opened and not own.is_unique:
            return self._by_position()  # each file of a folder numbered its own rows
        if not index.is_unique:
            raise self._refusal("their indexes differ and have repeated labels")
        match = self._looked_up(index, "index")
        # Rows numbered afresh after a filter would match the wrong rows of a longer original.
        if len(own) > len(index) and _counts_from_zero(index):
            raise self._refusal(
                f"it has {len(own):,} rows and the data have {len(index):,}",
                "Cut it to the same rows.",
            )
        return match

    def _ids_and_numbers(self, with_ids: Rows, numbers: pd.Index) -> Match:
        """Unnamed integers are IDs only if that changes nothing, or if they can be nothing else."""
        ids, index = with_ids.labels, self.data.labels
        assert ids is not None and index is not None
        at, every = _find(ids, numbers), np.arange(len(ids))
        if np.array_equal(at, every):
            return Match(None, "index")
        holds_all = np.array_equal(np.sort(at), every)
        could_be_positions = np.isin(numbers, every).all()
        if np.array_equal(at, numbers) or _counts_from_zero(ids):
            return self._looked_up(index, "index")
        if holds_all and not could_be_positions:
            return self._looked_up(index, "index")
        if with_ids.opened and _counts_from_zero(numbers) and not holds_all:
            return self._by_position()
        if (at < 0).all():
            return self._looked_up(index, "index")
        raise self._refusal(
            f"{'the data have' if with_ids is self.other else 'it has'} an index of unnamed "
            "integers, which could be row numbers or IDs",
            "If they are IDs, name the index, as in .rename_axis('IID'). If not, set the IDs as "
            "the index.",
        )

    def _by_position(self) -> Match:
        theirs, ours = self.other.n, self.data.n
        if theirs != ours and self.other.opened:
            raise self._refusal(
                f"the data have {ours:,} rows without labels, and it has {theirs:,}"
            )
        if theirs != ours:
            raise InputError(
                f"{self.name} has {theirs:,} rows, but the data have {ours:,}. "
                "Give one value a row."
            )
        return Match(None, "position")

    def _looked_up(self, labels: pd.Index, by: str, *, both_ids: bool = False) -> Match:
        own, frame = self.other.labels, self.other.frame
        assert own is not None
        if own.equals(labels):
            return Match(None, by)
        if not own.is_unique:
            raise self._refusal(f"it has the repeated labels {list_some(own[own.duplicated()])}")
        positions = _find(own, labels)
        absent, may_lack = positions[self.needed] < 0, both_ids and self.other.opened
        if absent.any() and not (may_lack and _mostly_found(own, labels)):
            is_turned = frame is not None and (_find(frame.columns, labels) >= 0).all()
            raise self._refusal(
                f"{'it' if self.other.opened else 'its index'} lacks "
                f"{list_some(labels[self.needed][absent])}"
                + f", {absent.sum():,} of the {len(absent):,} rows"
                * may_lack,
                "Its columns match the data's rows, so transpose it." * bool(is_turned),
                labels,
            )
        return Match(None if np.array_equal(positions, np.arange(len(own))) else positions, by)

    # IDs in columns.

    def _check_other_columns(self, match: Match | None) -> None:
        """Refuse a column that holds the IDs in another order than `match`, or than position."""
        own, frame = self.other.labels, self.data.frame
        assert own is not None
        if frame is None or own.nlevels > 1:
            return
        expected = None if match is None else match.positions
        expected = np.arange(len(frame)) if expected is None else expected
        for name, column in _label_columns(frame, own):
            if match is not None and name in match.keys:
                continue
            at = _find(own, pd.Index(column))
            distinct = len(np.unique(at[at >= 0]))
            # Ages and counts also lie among the IDs 1 to n, but they repeat.
            is_ids = column.dtype.kind not in "iuf" or column.nunique() >= 0.9 * column.count()
            least = min(len(own), len(at)) // 2 + 1 if match is None else (expected >= 0).sum()
            holds = distinct >= least
            in_order = (at == expected)[at >= 0].all()
            is_numbered = self.data.labels is None or _counts_from_zero(self.data.labels)
            if is_ids and holds and match is None and not (in_order and is_numbered):
                raise self._rival(name, "position")
            if is_ids and holds and match is not None and not in_order:
                raise self._rival(name, f"the column {match.keys[-1]!r}")

    def check_numbers_are_no_ids(self, match: Match) -> None:
        """Refuse to take a matrix's unnamed integers for row numbers if the data's IID has them."""
        own = self.other.labels
        if own is None or not (self.other.opened or self.other.frame is not None):
            return
        keys, ids = key_columns(own, self.data)
        if ids is None or (_counts_from_zero(own) and len(ids) < len(own)):
            return
        at = _find(own, ids)
        expected = np.arange(len(at)) if match.positions is None else match.positions
        if (at[self.needed] >= 0).all() and (at != expected)[self.needed].any():
            raise self._refusal(
                "its index is of unnamed integers, which could be row numbers or the data's "
                f"{keys[0]}",
                "If they are IDs, name its index, as in .rename_axis('IID'). If not, drop that "
                "column.",
            )

    def check_shared_columns(self, match: Match) -> None:
        """Refuse a match that pairs different values of a column of IDs that both sides have."""
        if self.other.frame is None or self.data.frame is None:
            return
        for name in shared_labels(self.other.frame.columns, self.data.frame):
            ours, theirs = (pd.Index(f[name]) for f in (self.data.frame, self.other.frame))
            at = _find(theirs, ours)
            expected = np.arange(len(at)) if match.positions is None else match.positions
            if theirs.is_unique and 2 * (at >= 0).sum() > len(at) and (at != expected).any():
                raise self._refusal(
                    f"both have a column {name!r}, whose values are in different orders",
                    f"To match rows by it, make it the index of both, as in .set_index({name!r}) "
                    f"or open_matrix(index={name!r}). If it holds no IDs, rename it.",
                )

    # Messages.

    def _rival(self, column: str, instead: str) -> InputError:
        return self._refusal(
            f"the column {column!r} holds its labels, and pairs the rows otherwise than {instead}",
            f"Make the column of IDs the data's index, as in data.set_index({column!r}), or drop "
            "the one that holds none.",
        )

    def _refusal(self, cause: str, remedy: str = "", ours: pd.Index | None = None) -> InputError:
        own, index = self.other.labels, self.data.labels if ours is None else ours
        shown = ""
        if own is not None and index is not None:
            shown = f" Its rows are {list_some(own, 3)}, and the data's are {list_some(index, 3)}."
        usual = (
            "Give both the samples' IDs as their index, and keep only the data's rows that the "
            "matrix has."
            if self.other.opened
            else "Give both the same index, or pass .to_numpy() to match rows by position."
        )
        return InputError(
            f"The rows of {self.name} do not line up with the data: {cause}.{shown} "
            f"{remedy or usual}"
        )


def key_columns(ids: pd.Index, data: Rows) -> tuple[tuple[str, ...], pd.Index | None]:
    """The data's columns or index levels that are named as the IDs are, or else "IID"; and their
    labels. A .fam whose IIDs repeat needs the FID too, without which there are no labels."""
    columns = [] if data.frame is None else data.frame.columns.tolist()
    levels = list(data.labels.names) if isinstance(data.labels, pd.MultiIndex) else []
    known = {_folded(name): name for name in (*columns, *levels)}

    def labels(key: Any) -> pd.Index:
        index, frame = cast(pd.Index, data.labels), cast(pd.DataFrame, data.frame)
        is_level = key in levels
        return (
            index.get_level_values(key) if is_level else pd.Index(frame.iloc[:, columns.index(key)])
        )

    names = [_folded(name) for name in ids.names if name is not None]
    if names == ["fid_iid"] and "fid_iid" not in known and "iid" in known:
        if "fid" not in known:
            return (str(known["iid"]),), None
        pairs = zip(*(_as_text(labels(known[name])) for name in ("fid", "iid")), strict=True)
        return (str(known["fid"]), str(known["iid"])), pd.Index(list(map("_".join, pairs)))
    for wanted in (names, ["iid"]):
        if len(wanted) == ids.nlevels and all(name in known for name in wanted):
            parts = [labels(known[name]) for name in wanted]
            whole = pd.MultiIndex.from_arrays(parts) if parts[1:] else parts[0]
            return tuple(str(known[name]) for name in wanted), whole
    return (), None


def goes_by_family(ids: pd.Index, family_ids: pd.MultiIndex, data: Rows) -> bool:
    """Whether a PLINK file's rows are found by family and individual, and not by its `ids`."""
    pairs = key_columns(family_ids, data)[1]
    if pairs is None:  # the data may have an index of such pairs, under other names
        has_pairs = data.labels is not None and data.labels.nlevels == 2
        return has_pairs and not key_columns(ids, data)[0]
    return ids.name != "IID" or not pairs.unique().get_level_values(1).is_unique


def shared_labels(names: pd.Index, frame: pd.DataFrame) -> list[Any]:
    """A few of the frame's columns that are among `names` and could be IDs."""
    if not (names.is_unique and frame.columns.is_unique):
        return []
    shared = frame.dtypes[frame.columns.isin(names)]
    labels = [name for name, dtype in shared.items() if dtype.kind in "iuOU"][:_MOST_SHARED]
    return [name for name in labels if frame[name].is_unique]


def _label_columns(frame: pd.DataFrame, ids: pd.Index) -> list[tuple[str, pd.Series]]:
    """The columns that could hold these IDs. Floats can only if their first rows are whole."""
    kinds = np.array([dtype.kind for dtype in frame.dtypes], dtype="U1")
    chosen = ~np.isin(kinds, list("iufbc"))
    if ids.dtype.kind in "iuf" or pd.to_numeric(ids[:_PROBED_ROWS], errors="coerce").notna().any():
        numbers = np.flatnonzero(np.isin(kinds, list("iuf")))
        top = frame.iloc[:_PROBED_ROWS, numbers].to_numpy(np.float64, na_value=np.nan)
        repeats = (np.diff(np.sort(top, axis=0), axis=0) == 0).sum(axis=0)
        chosen[numbers] = ~(top > np.floor(top)).any(axis=0) & (2 * repeats < len(top))
    return [(str(frame.columns[j]), frame.iloc[:, j]) for j in np.flatnonzero(chosen).tolist()]


def _folded(name: Any) -> str:
    return str(name).strip().lstrip("#").casefold()


def _mostly_found(own: pd.Index, labels: pd.Index) -> bool:
    at = _find(own, labels)
    return 2 * len(np.unique(at[at >= 0])) > min(len(own), len(labels.unique()))


def _find(own: pd.Index, labels: pd.Index) -> Ints:
    """The first position of each label in `own`, or -1.

    IDs such as 007 are text in a .fam and numbers from a CSV, so text matches its number.
    """
    if own.nlevels != labels.nlevels:
        return np.full(len(labels), -1)
    is_number = [index.dtype.kind in "iuf" for index in (own, labels)]
    if own.nlevels > 1 or is_number[0] != is_number[1]:
        levels = [
            _comparable(own.get_level_values(k), labels.get_level_values(k))
            for k in range(own.nlevels)
        ]
        own, labels = (
            pd.Index(list(map("\t".join, zip(*side, strict=True))), dtype=object)
            for side in zip(*levels, strict=True)
        )
    firsts = np.flatnonzero(~own.duplicated())
    at = own[firsts].get_indexer(labels)
    return np.append(firsts, -1)[at]


def _comparable(own: pd.Index, labels: pd.Index) -> list[list[str]]:
    """Both as text. Beside numbers it loses its leading zeros, unless those tell IDs apart."""
    texts = [_as_text(index) for index in (own, labels)]
    if (own.dtype.kind in "iuf") == (labels.dtype.kind in "iuf"):
        return texts
    bare = [[t.lstrip("0") or t[:1] if t.isdigit() else t for t in ts] for ts in texts]
    return bare if len(set(bare[0])) == len(set(texts[0])) else texts


def _as_text(index: pd.Index) -> list[str]:
    return [str(plain_level(label)) for label in index]
