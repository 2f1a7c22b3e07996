"""Cluster ids, from one column or from several that identify a cluster together."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean

from .cells import as_cells, cluster_id, distinct, largest_exact
from .columns import Cells, cell_error

_PART = re.compile(r"(?:\\.|[^|\\])+", re.DOTALL)
_ESCAPED = re.compile(r"\\(.)", re.DOTALL)
_SPACE_OR_POINT = re.compile(r"[\s.]")


class Ids(NamedTuple):
    """The cluster id of each row, as a code into a list of the distinct ids."""

    names: list[str | None]  # each id once; None stands for every row without one
    codes: np.ndarray  # (n,) each row's place in `names`


def join_id(parts: Sequence[str | None]) -> str | None:
    """The parts joined by |. A | or \\ within one is escaped, so that no two clusters share an id."""
    if len(parts) == 1:
        return parts[0]
    escaped = [part.replace("\\", "\\\\").replace("|", "\\|") for part in parts if part is not None]
    return "|".join(escaped) if len(escaped) == len(parts) else None


def split_id(cluster: str, n_parts: int) -> list[str]:
    """The inverse of `join_id`."""
    return [cluster] if n_parts == 1 else [_ESCAPED.sub(r"\1", part) for part in _PART.findall(cluster)]


def read_ids(columns: Sequence[str], given: Mapping[str, Any]) -> Ids:
    by_column = [_read_column(name, as_cells(given[name])) for name in columns]
    if len(by_column) == 1:
        return by_column[0]
    combined = by_column[0].codes
    for names, codes in by_column[1:]:
        _, first_rows, combined = np.unique(
            combined * len(names) + codes, return_index=True, return_inverse=True
        )
    parts = [[names[code] for code in codes[first_rows].tolist()] for names, codes in by_column]
    return _merged([join_id(one) for one in zip(*parts, strict=True)], combined)


def _read_column(name: str, cells: Cells) -> Ids:
    values, index = distinct(cells)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
        return _merged(list(map(str, np.array(values, dtype=cells.dtype).tolist())), index)
    if _are_plain_text(values):
        return _merged(values, index)
    check_exact_ids(name, cells, values, index)
    return _merged([cluster_id(value) for value in values], index)


def _are_plain_text(values: Sequence[Any]) -> bool:
    """Whether each is its own `cluster_id`. This is far quicker than asking for each."""
    return set(map(type, values)) == {str} and all(values) and not _SPACE_OR_POINT.search("".join(values))


def check_exact_ids(name: str, cells: Cells, values: Sequence[Any], index: np.ndarray) -> None:
    """Refuse floats that are too large to hold an id exactly. Row j has values[index[j]]."""
    if rounded := [k for k, value in enumerate(values) if _may_be_rounded(value)]:
        rule = "is a float too large to hold an id's every digit. Give ids as integers or text"
        raise cell_error(name, cells, np.flatnonzero(np.isin(index, rounded)), rule)


def _merged(ids: Sequence[str | None], index: np.ndarray) -> Ids:
    """The `Ids` of rows, where row j has the id ids[index[j]] and `ids` may repeat."""
    if len(set(ids)) == len(ids):
        return Ids(list(ids), index)
    places: dict[str | None, int] = {}
    codes = np.array([places.setdefault(one, len(places)) for one in ids], dtype=np.intp)
    return Ids(list(places), codes[index])


def _may_be_rounded(value: Any) -> bool:
    return isinstance(value, float | np.floating) and abs(float(value)) > largest_exact(type(value))


def check_absent_ids(
    absent: Sequence[str], present: Sequence[str], unused: Sequence[str], index: Sequence[Any] = ()
) -> list[str]:
    """Refuse, or warn of, absent id columns where that looks like a slip. Leaving the ids out is allowed.

    `present` are the id columns that were given and are no covariates, and `unused` the columns not needed.
    """
    if present:
        raise InputError(
            f"Column {absent[0]!r} is absent, but identifies a cluster together with {present[0]!r}. "
            "Give both, or for a new cluster neither.",
            column=absent[0],
        )
    name = absent[0]
    hint = " It is in the index: use reset_index()." if name in index else did_you_mean(name, unused)
    return [f"There is no column {name!r}, so every row is a new cluster.{hint}"] if hint else []
