"""What names a row's units: its cluster's id, from one column or several, and its level in each group.

A level is coded by a key that follows from its name. So one that training never saw has a code too, and a
model file needs no list of levels.
"""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from .values import Values, days, distinct, fold_level, iso_date, label

_PART = re.compile(r"(?:\\.|[^|\\])+", re.DOTALL)
_ESCAPED = re.compile(r"\\(.)", re.DOTALL)
_SPACE_OR_POINT = re.compile(r"[\s.]")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?")
# A key holds 60 bits of a digest. Among 100,000 levels, two share one with a chance of 4 in a billion.
_FRACTION_BITS, _EXPONENT_BITS = 52, 8
_TRUTH_AS_NUMBER = {"true": "1", "false": "0"}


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


def encode_ids(columns: Sequence[str], values: Mapping[str, Values]) -> Ids:
    by_column = [_encode_column(values[name]) for name in columns]
    if len(by_column) == 1:
        return by_column[0]
    combined = by_column[0].codes
    for names, codes in by_column[1:]:
        _, first_rows, combined = np.unique(
            combined * len(names) + codes, return_index=True, return_inverse=True
        )
    parts = [[names[code] for code in codes[first_rows].tolist()] for names, codes in by_column]
    return _merged([join_id(one) for one in zip(*parts, strict=True)], combined)


def _encode_column(values: Values) -> Ids:
    found, index = distinct(values)
    return _merged(found if _are_plain_text(found) else list(map(label, found)), index)


def _are_plain_text(values: Sequence[Any]) -> bool:
    """Whether each is its own `label`. This is far quicker than asking for each."""
    return set(map(type, values)) == {str} and all(values) and not _SPACE_OR_POINT.search("".join(values))


def _merged(ids: Sequence[str | None], index: np.ndarray) -> Ids:
    """The `Ids` of rows, where row j has the id ids[index[j]] and `ids` may repeat."""
    if len(set(ids)) == len(ids):
        return Ids(list(ids), index)
    places: dict[str | None, int] = {}
    codes = np.array([places.setdefault(one, len(places)) for one in ids], dtype=np.intp)
    return Ids(list(places), codes[index])


def encode_group(column: str, values: Values) -> tuple[np.ndarray, dict[float, str]]:
    """Each row's key, or NaN, and the name of each key. As in a category, letter case does not matter."""
    found, index = distinct(values)
    keys, names = np.full(len(found), np.nan), dict[float, str]()
    for place, name in enumerate(map(_level_name, found)):
        if name is not None:
            keys[place] = key = _level_key(column, _TRUTH_AS_NUMBER.get(folded := fold_level(name), folded))
            names.setdefault(key, name)
    return keys[index], names


def with_unnamed_levels(keys: np.ndarray, owners: list[str], column: str) -> np.ndarray:
    """Each missing key replaced by a negative one, which only the gaps with the same owner share."""
    key_of_owner = {owner: -_level_key(column, owner) for owner in set(owners)}
    filled = keys.copy()
    filled[np.isnan(keys)] = [key_of_owner[owner] for owner in owners]
    return filled


def _level_name(value: Any) -> str | None:
    """A date has one name, with or without its midnight."""
    name = label(value)
    if name and _ISO_DATE.fullmatch(name):
        with suppress(ValueError):
            return iso_date(days(datetime.fromisoformat(name)))
    return name


def _level_key(*names: str) -> float:
    """A hash of these names as a positive float, so that it has a place in x like any other value."""
    digest = int.from_bytes(hashlib.blake2b(repr(names).encode(), digest_size=8).digest())
    exponent, fraction = divmod(digest % 2 ** (_FRACTION_BITS + _EXPONENT_BITS), 2**_FRACTION_BITS)
    return math.ldexp(2**_FRACTION_BITS + fraction, exponent)
