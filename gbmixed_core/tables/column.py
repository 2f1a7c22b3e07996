"""The one record of a column: how its cells are written, and what training saw in it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from .values import Values, as_number, distinct, fold_level, is_missing, iso_date, label, plain_spelling

Kind = Literal["number", "date", "category", "group"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["day_first", "month_first"]
DateOrigin = Literal["spreadsheet", "sas"]
Ties = Literal["distinct", "often_equal"]

LARGEST = 1e100  # larger magnitudes would overflow when squared
FEW_LEVELS = 10  # more distinct numbers than this are likely a measurement, not grades
_MOSTLY = 0.5
_TRUTH_AS_NUMBER = {"true": "1", "false": "0", "1": "true", "0": "false"}


@dataclass(frozen=True)
class Column:
    """What training settled about one column, by which every later table is read and coded.

    Numbers are coded as they are, dates as days, categories by their place in `levels`, and a missing value
    as NaN. A group's levels are not listed, since more will come. They are coded as in ids.py.
    """

    name: str
    kind: Kind

    # What training saw, which `seen_in` fills in.
    levels: tuple[str, ...] = ()  # a binary or ordinal target has its own, lowest first
    low: float | None = None  # the range of numbers and dates, rounded as in privacy.py
    high: float | None = None
    has_gaps: bool = False
    has_rare_levels: bool = False  # which are not among `levels`, and count as missing; see privacy.py
    persistence: float | None = None  # of a group or an arm: the chance that a cluster's next visit keeps it
    within: str | None = None  # of a group: another, each of whose levels uses its labels anew
    ties: Ties | None = None  # of an outcome: if a cluster had several values at one time in the upload

    # How the cells are written, which cells/reader.py finds.
    is_boolean: bool = False  # a category of yes and no, in any of their spellings
    binary: bool = False  # numbers that were all 0 or 1, and so may be written as yes or no too
    decimal: DecimalMark | None = None  # a category has one if its levels are numbers
    delimiter: str | None = None  # of the file that showed that mark
    date_order: DateOrder | None = None
    date_origin: DateOrigin | None = None  # of day counts, if it was given
    latest_year: int | None = None  # that two digits stand for, if it was given
    unit: str | None = None  # if every number was written with it
    time_unit: str | None = None  # if times were written as the names of visits
    times: Mapping[str, float] = field(default_factory=dict)  # that were given for such names
    value_labels: Mapping[str, str] = field(default_factory=dict)  # the category that each code stands for
    missing: Sequence[float | str] = ()  # further codes for a missing value
    missing_range: Sequence[float] | None = None  # the ends of a range of such codes

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, **{name: tuple(stored.get(name, ())) for name in ("levels", "missing")}})

    @property
    def is_empty(self) -> bool:
        return self.low is None and not self.levels and self.kind != "group"

    @property
    def holds_clusters(self) -> bool:
        """Whether it is a group that clusters mostly stay in, as patients do at a site."""
        return self.persistence is not None and self.persistence > _MOSTLY

    def seen_in(self, values: Values) -> Self:
        """With the levels or the range of these values."""
        if self.kind == "group":
            return self
        if self.kind == "category":
            found, index = distinct(values)
            levels = _sorted_levels(found, np.bincount(index))
            return replace(self, levels=levels, has_gaps=any(map(is_missing, found)), has_rare_levels=False)
        seen = np.asarray(values, float)
        seen = seen[np.isfinite(seen)]
        low, high = (float(seen.min()), float(seen.max())) if len(seen) else (None, None)
        return replace(self, low=low, high=high, has_gaps=len(seen) < len(values))

    @cached_property
    def _codes(self) -> dict[str, int]:
        exact = {level: code for code, level in enumerate(self.levels)}
        return (
            {fold_level(plain_spelling(level)): code for level, code in exact.items()}
            | {level.casefold(): code for level, code in exact.items()}
            | exact
        )

    def code(self, value: Any) -> int | None:
        """The level that `value` names, in any letter case; true and false also answer to 1 and 0."""
        name = label(value)
        if name is None:
            return None
        for spelling in (name, name.casefold(), fold_level(name), _TRUTH_AS_NUMBER.get(name.casefold())):
            if spelling in self._codes:
                return self._codes[spelling]
        return None

    def encode_levels(self, values: Values) -> tuple[np.ndarray, list[int]]:
        """The codes, and the rows whose category training never saw, which are coded as missing."""
        found, index = distinct(values)
        codes = [self.code(value) for value in found]
        unseen = [k for k, code in enumerate(codes) if code is None and not is_missing(found[k])]
        coded = np.array([math.nan if code is None else code for code in codes], dtype=float)[index]
        return coded, np.flatnonzero(np.isin(index, unseen)).tolist() if unseen else []

    @property
    def codes_by_name(self) -> list[int]:
        """In the order in which they are shown. Only a treatment's levels are coded in another."""
        code_of = {level: code for code, level in enumerate(self.levels)}
        return [code_of[level] for level in by_name(self.levels)]

    def decode(self, coded: float) -> float | str:
        if self.kind == "category":
            return self.levels[int(coded)]
        return iso_date(coded) if self.kind == "date" else float(coded)

    def shown(self, coded: float) -> str:
        """A coded value, for a message."""
        if math.isnan(coded):
            return "no value"
        return f"{coded:.12g}" if self.kind == "number" else str(self.decode(coded))


def _sorted_levels(values: list[Any], occurrences: np.ndarray) -> tuple[str, ...]:
    """Of the spellings of one category, the commonest stands for all."""
    counts: dict[str, int] = {}
    for value, count in zip(values, occurrences.tolist(), strict=True):
        if (name := label(value)) is not None:
            counts[name] = counts.get(name, 0) + count
    rarest_first = sorted(counts, key=lambda name: (counts[name], -len(name), name))
    spelling = {fold_level(name): name for name in rarest_first}  # a commoner one overwrites a rarer
    return by_name(spelling.values())


def by_name(levels: Collection[str]) -> tuple[str, ...]:
    """In the order in which levels are shown: as numbers if all are, and otherwise alphabetically."""
    if all(as_number(name) is not None for name in levels):
        return tuple(sorted(levels, key=lambda name: (float(name), name)))
    return tuple(sorted(levels, key=str.casefold))
