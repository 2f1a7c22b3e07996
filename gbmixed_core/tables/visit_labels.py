"""Times that are written as the names of visits: Baseline, Week 4, M6, Visit 2."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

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


def labels_note(column: str, unit: str, times: Mapping[str, float]) -> str:
    counted = f"{unit}s" if unit in _DAYS_IN else "numbers"
    first, last = min(times, key=times.__getitem__), max(times, key=times.__getitem__)
    return (
        f"Column {column!r} holds the names of visits, which were read as {counted}: "
        f"{first!r} is {times[first]:g} and {last!r} is {times[last]:g}."
    )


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
