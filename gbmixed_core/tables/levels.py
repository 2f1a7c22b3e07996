"""The levels of a grouping column, such as the sites, each coded by a key that follows from its name.

So a level that training never saw has a code too, and a model file needs no list of levels.
"""

import hashlib
import math
from datetime import timedelta
from typing import Any

import numpy as np

from .cells import days, distinct, is_missing, iso_date, label, number, readable
from .columns import Cells, fold_level
from .ids import check_exact_ids

LevelNames = dict[float, str]  # by key

# A key holds 60 bits of a digest. Among 100,000 levels, two share one with a chance of 4 in a billion.
_FRACTION_BITS, _EXPONENT_BITS = 52, 8
_TRUTH_AS_NUMBER = {"true": "1", "false": "0"}


def level_key(*names: str) -> float:
    """A hash of these names as a positive float, so that it has a place in x like any other value."""
    digest = int.from_bytes(hashlib.blake2b(repr(names).encode(), digest_size=8).digest())
    exponent, fraction = divmod(digest % 2 ** (_FRACTION_BITS + _EXPONENT_BITS), 2**_FRACTION_BITS)
    return math.ldexp(2**_FRACTION_BITS + fraction, exponent)


def read_levels(column: str, cells: Cells) -> tuple[np.ndarray, LevelNames]:
    """Each row's key, or NaN if its level is missing. As in a category, letter case does not matter."""
    values, index = distinct(cells)
    check_exact_ids(column, cells, values, index)
    keys, names = np.full(len(values), np.nan), LevelNames()
    for place, name in enumerate(map(_level_name, values)):
        if name is not None:
            keys[place] = key = level_key(column, _TRUTH_AS_NUMBER.get(folded := fold_level(name), folded))
            names.setdefault(key, name)
    return keys[index], names


def _level_name(cell: Any) -> str | None:
    """The name of a cell's level. A date or a duration has one name, whatever type it comes in."""
    if is_missing(cell):
        return None
    if isinstance(cell, timedelta | np.timedelta64):
        return label(number(cell))
    return iso_date(days(cell)) if readable(days, cell) else label(cell)


def with_unnamed_levels(keys: np.ndarray, owners: list[str], column: str) -> np.ndarray:
    """Each missing key replaced by a negative one, which only the gaps with the same owner share."""
    key_of_owner = {owner: -level_key(column, owner) for owner in set(owners)}
    filled = keys.copy()
    filled[np.isnan(keys)] = [key_of_owner[owner] for owner in owners]
    return filled
