"""Times that are written as the names of visits: Baseline, Week 4, M6, Visit 2."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, quoted, repaired
from gbmixed_core.tables.values import fold

from .text import ColumnLocation, map_distinct, plain_number, present

_DAYS_IN = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_SPELLINGS = {
    "minute": "minute minutes min mins",
    "hour": "hour hours hr hrs h",
    "day": "day days d tag jour día dia",
    "week": "week weeks wk wks w woche semaine semana",
    "month": "month months mo mos mth mths m monat mois mes",
    "year": "year years yr yrs y jahr année año",
    # These count visits, and cannot be converted to any other.
    "visit": "visit v visite visita",
    "cycle": "cycle",
    "period": "period",
    "session": "session",
    "wave": "wave",
    "time": "time timepoint t",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BASELINE = re.compile(r"base[ -]?line(?: visit)?|bl")
_NUMBER, _WORD = r"(?P<number>-?\d+(?:\.\d+)?)", r"(?P<word>[^\W\d]+)\.?"
_SHAPES = (re.compile(rf"{_WORD} ?{_NUMBER}"), re.compile(rf"{_NUMBER}[ -]?{_WORD}"))
_HYPHEN = re.compile(r"[^\W\d]-\d")
_REDCAP_ARM = re.compile(r" \(?arm \d+(?::.*)?\)?$")  # as in week_4_arm_1 and "Week 4 (Arm 1: Drug)"


class _Visit(NamedTuple):
    number: float
    unit: str | None  # None for the baseline, which is 0 in any


@dataclass(frozen=True)
class VisitNames:
    """How a time column's names are read."""

    given: Mapping[str, float]  # the option `times`
    unit: str | None  # in which the other names are read; None if they cannot be

    @classmethod
    def of(cls, text: pa.Array, given: Mapping[str, float]) -> Self | None:
        """None if the column names no visit."""
        names = cls(given, time_unit([*pc.unique(text).drop_null().to_pylist(), *given], given))
        return names if given or names.unit else None

    @cached_property
    def _given_folded(self) -> dict[str, float]:
        return {fold(name): time for name, time in self.given.items()}

    def time(self, cell: str) -> float | None:
        time = self._given_folded.get(fold(cell), plain_number(cell))
        return visit_time(cell, self.unit) if time is None and self.unit else time

    def read(self, text: pa.Array, location: ColumnLocation) -> np.ndarray:
        times = map_distinct(text, self.time, float)
        unknown = np.flatnonzero(np.isnan(times) & present(text))
        if len(unknown):
            _, first_of_each = np.unique(text.take(unknown).to_pylist(), return_index=True)
            raise location.refuse(
                "names visits whose time is not known",
                text,
                np.sort(unknown[first_of_each]),
                "Give each a number in the option `times`, or leave its rows out.",
                option="times",
            )
        return times

    def findings(self, column: str, text: pa.Array) -> list[Finding]:
        """How the names were read, unless the user gave every time."""
        times = {cell: self.time(cell) or 0.0 for cell in pc.unique(text).drop_null().to_pylist()}
        if self.unit is None or all(fold(cell) in self._given_folded for cell in times):
            return []
        ends = (pick(times, key=times.__getitem__) for pick in (min, max))
        first, last = (f"{name!r} is {times[name]:g}" for name in ends)
        words = "Column {column} holds the names of visits, which were read as {unit}: {first} and {last}."
        unit = f"{self.unit}s" if self.unit in _DAYS_IN else "numbers"
        return [repaired("visit_names", words, column, unit=unit, first=first, last=last)]


def refuse_renumbering(column: str, given: Mapping[str, float]) -> None:
    if numbers := [name for name, time in given.items() if plain_number(name) not in (None, time)]:
        raise InputError(
            f"The option `times` renumbers {quoted(numbers[0])}, so a later request's number could mean "
            "either. Put the times themselves in the column.",
            "read_options",
            column=column,
        )


def time_unit(labels: Iterable[str], given: Mapping[str, float] | None = None) -> str | None:
    """The unit that most of these distinct labels use, of those that agree with the times `given` for some.

    None if no label names a visit, or no unit agrees.
    """
    counts = Counter(visit.unit for label in labels if (visit := _parse(label)))
    if not counts:
        return None
    checks = {label: time for label, time in (given or {}).items() if _parse(label)}
    if any(unit in _DAYS_IN for unit in counts):
        candidates = list(_DAYS_IN)
    else:  # a bare "time", if there is only a baseline
        candidates = [unit for unit in _SPELLINGS if unit in counts] or ["time"]
    agreeing = [unit for unit in candidates if all(visit_time(one, unit) == checks[one] for one in checks)]
    return max(agreeing, key=counts.__getitem__, default=None)


def visit_time(label: str, unit: str) -> float | None:
    """The time that a label names, in `unit`. None if it names none, or none that can be converted."""
    visit = _parse(label)
    if visit is None:
        return None
    if visit.unit in (None, unit):
        return visit.number
    if visit.unit in _DAYS_IN and unit in _DAYS_IN:
        return round(visit.number * _DAYS_IN[visit.unit] / _DAYS_IN[unit], 9)
    return None


def _parse(label: str) -> _Visit | None:
    text = _REDCAP_ARM.sub("", " ".join(label.casefold().replace("_", " ").split()))
    if _BASELINE.fullmatch(text):
        return _Visit(0.0, None)
    for shape in _SHAPES:
        if (match := shape.fullmatch(text)) and match["word"] in _UNITS:
            number, unit = float(match["number"]), _UNITS[match["word"]]
            if not _HYPHEN.search(text):
                return _Visit(number, unit)
            return None if unit in _DAYS_IN else _Visit(-number, unit)  # Day-7 could be before or after
    return None
