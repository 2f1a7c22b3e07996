"""Dates as ISO text, with day or month first, with month names, or as a spreadsheet's day counts."""

import contextlib
import re
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.findings import Choice, Finding, question, repaired
from gbmixed_core.tables.column import Column, DateOrder, DateOrigin

from .text import MISSING_FOLDED, ColumnLocation, map_distinct, matches, present

DATES = np.dtype("datetime64[us]")

# English, German, French and Spanish; any unambiguous abbreviation of three letters or more will do.
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:t|:|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SHAPES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _CLOCK,
    r"(?P<first>\d\d?)(?:[-/]|\. ?)(?P<next>\d\d?)(?:[-/]|\. ?)(?P<year>\d{4})" + _CLOCK,
    r"(?P<first>\d\d?)/(?P<next>\d\d?)/(?P<year>\d\d)" + _CLOCK,
    r"(?P<first>\d\d)[-.](?P<next>\d\d)[-.](?P<year>\d\d)" + _CLOCK,
    rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}{_CLOCK}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}{_CLOCK}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_CLOCK}",
    rf"{_NAME}[-/ ]+(?P<year>\d{{4}})",
    r"(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])",
)
_COMPILED = [re.compile(shape) for shape in _SHAPES]
_ANY_SHAPE = "(?i)" + re.sub(r"\?P<\w+>", "?:", "|".join(_SHAPES))
_COMPACT = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)")
_DAY_COUNT = re.compile(r"[1-7]\d{4}(?:[.,]\d+)?")
_DAY_COUNT_OF_KNOWN_ORIGIN = re.compile(r"-?\d{1,5}(?:[.,]\d+)?")
_DAY_ZERO = {"spreadsheet": datetime(1899, 12, 30), "sas": datetime(1960, 1, 1)}
_TWO_DIGIT_YEAR = r"\d\d?(?:[-/. ]+\d\d?[-/.] ?|[-/. ]*\pL+[-/., ]*)\d\d(?:[ :].*)?|\pL+\W+\d\d?\W+\d\d"
_CELLS_SAMPLED, _CELLS_TRIED_FIRST = 1000, 100
_LATEST_YEAR = 2049  # that two digits stand for by default, and that a count of days may lead to
_ORDERS = (
    Choice.of_option("The day comes first", date_order="day_first"),
    Choice.of_option("The month comes first", date_order="month_first"),
)


class Dates(NamedTuple):
    values: np.ndarray
    order: DateOrder | None
    findings: list[Finding]


def date_share(text: pa.Array) -> float:
    """The share that look like dates, among the first cells that hold anything."""
    sample = text.drop_null()[:_CELLS_SAMPLED]
    return matches(sample, _ANY_SHAPE).sum() / max(len(sample), 1)


def read_dates(text: pa.Array, location: ColumnLocation, column: Column, may_ask: bool) -> Dates:
    """The cells as dates. Unless `column` has the order of day and month, they must show it."""
    order, origin, latest_year = column.date_order, column.date_origin, column.latest_year or _LATEST_YEAR
    with contextlib.suppress(pa.ArrowInvalid):
        text[:_CELLS_TRIED_FIRST].cast(pa.timestamp("us"))  # a failing cast is slow, so it fails early
        return Dates(text.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False), order, [])

    text = pc.if_else(pc.is_in(pc.ascii_lower(text), pa.array(sorted(MISSING_FOLDED))), None, text)
    if order is None:
        _refuse_year_first(text, location)
        order = _detect_order(text, location)
    values = map_distinct(text, lambda cell: parse_date(cell, order, origin, latest_year), DATES)
    unread = np.flatnonzero(np.isnat(values) & present(text))
    if len(unread):
        how = f" with the {order.replace('_', ' ')}" if order else ""
        raise location.refuse(
            f"holds dates{how}, but some cells are not such dates",
            text,
            unread,
            "Write them as 2024-01-31 or leave them empty"
            + (", or set the option `date_order`." if order else "."),
        )
    findings = []
    if column.latest_year is None and (is_short := matches(text, _TWO_DIGIT_YEAR)).any():
        findings.append(_two_digit_years(location.name, values[is_short], may_ask))
    if origin is None and (counted := matches(text, _DAY_COUNT.pattern)).any():
        findings.append(_day_counts(location.name, values[counted], may_ask))
    return Dates(values, order, findings)


def _two_digit_years(name: str, dates: np.ndarray, may_ask: bool) -> Finding:
    """Dates that lie years ahead may well be births."""
    this_year, last = datetime.now().year, dates.max().item().year
    if not may_ask or last <= this_year + 1:
        words = "Column {column} has two-digit years, which were read as {first} to {last}."
        return repaired("two_digit_years", words, name, first=_LATEST_YEAR - 99, last=_LATEST_YEAR)
    choices = [Choice.of_option("No date lies in the future", latest_year=this_year)]
    years = {date.year for date in np.unique(dates.astype("datetime64[Y]")).tolist()}
    if 2000 not in years and any(2000 < year <= this_year for year in years):
        choices.append(Choice.of_option("They are all in the 1900s", latest_year=1999))
    words = "Column {column} has two-digit years. Is {short} the year {past} or {future}?"
    readings: dict[str, Any] = {"short": last % 100, "past": last - 100, "future": last}
    return question("two_digit_years", words, name, choices=choices, as_is=f"It is {last}", **readings)


def _day_counts(name: str, dates: np.ndarray, may_ask: bool) -> Finding:
    """`dates` were counted from 1900."""
    ends = np.array([dates.min(), dates.max()], "datetime64[D]")
    if_sas = ends + np.timedelta64((_DAY_ZERO["sas"] - _DAY_ZERO["spreadsheet"]).days, "D")
    if not may_ask or if_sas[1].item().year > _LATEST_YEAR:
        words = "The numbers in column {column} were read as dates, counted from 1900 as a spreadsheet does."
        return repaired("day_counts", words, name, remedy="date_origin", values=tuple(_DAY_ZERO))
    return question(
        "day_counts",
        "The dates in column {column} are written as counts of days. From which year do they count?",
        name,
        quotation=f"From 1900 they are {ends[0]} to {ends[1]}, and from 1960 {if_sas[0]} to {if_sas[1]}.",
        remedy="date_origin",
        values=tuple(_DAY_ZERO),
        choices=[Choice.of_option("From 1960, as in SAS and Stata", date_origin="sas")],
        as_is="From 1900, as in a spreadsheet",
    )


def _refuse_year_first(text: pa.Array, location: ColumnLocation) -> None:
    """24-01-15 could be either. The days of a column vary more than its years."""
    parts = pc.extract_regex(text, r"^(?P<first>\d\d)[-/.](?P<next>\d\d)[-/.](?P<last>\d\d)(?:\D|$)")
    if parts.null_count > text.null_count or parts.null_count == len(text):
        return
    first, second, last = (part.cast(pa.int64()).to_numpy() for part in parts.drop_null().flatten())
    if second.max() <= 12 and last.min() >= 1 and last.max() <= 31 and np.ptp(first) < np.ptp(last):
        raise location.refuse(
            "has dates that could have the year first",
            text,
            np.flatnonzero(present(text))[:1],
            "Write them as 2024-01-31, or if the year comes last, set the option `date_order`.",
            choices=_ORDERS,
        )


def _detect_order(text: pa.Array, location: ColumnLocation) -> DateOrder | None:
    """The order that a day above 12 proves. None if no cell needs one; refused if it stays open."""
    parts = pc.extract_regex(text, r"^(?P<first>\d\d?)(?:[-/]|\. ?)(?P<next>\d\d?)[-/.]")
    # Both are 0 where the cell has another shape.
    first, second = (part.cast(pa.int64()).fill_null(0).to_numpy() for part in parts.flatten())
    day_first, month_first = np.flatnonzero(first > 12), np.flatnonzero(second > 12)
    open_ended = np.flatnonzero((first != second) & (first <= 12) & (second <= 12))
    if len(day_first) and len(month_first):
        raise location.refuse(
            "has dates with the day first and dates with the month first",
            text,
            sorted([day_first[0], month_first[0]]),
            "Write them all in one order, best as 2024-01-31.",
        )
    if not len(day_first) and not len(month_first):
        if len(open_ended):
            raise location.refuse(
                "has dates that could have the day or the month first",
                text,
                open_ended[:1],
                "Set the option `date_order` to day_first or month_first, or write dates as 2024-01-31.",
                choices=_ORDERS,
            )
        return None
    # A spreadsheet in the other locale converts the dates it can, swapped, and leaves the rest as text.
    converted = matches(text, r"\d{4}-.*")
    swappable = matches(text, r"\d{4}-\d\d-(?:0\d|1[0-2])(?:\D.*)?")
    if converted.any() and (converted == swappable).all() and not len(open_ended):
        raise location.refuse(
            "mixes two ways of writing dates, as when a spreadsheet has swapped day and month in some",
            text,
            sorted([int(converted.argmax()), (*day_first, *month_first)[0]]),
            "Check them at the source, then write them all as 2024-01-31 or set the option `date_order`.",
        )
    return "day_first" if len(day_first) else "month_first"


def parse_date(
    cell: str, order: DateOrder | None, origin: DateOrigin | None = None, latest_year: int = _LATEST_YEAR
) -> datetime | None:
    """One date, in UTC if it names a zone; None if the text is no date."""
    cell = cell.lower()
    if (_DAY_COUNT_OF_KNOWN_ORIGIN if origin else _DAY_COUNT).fullmatch(cell):
        seconds = round(float(cell.replace(",", ".")) * 86_400)
        return _DAY_ZERO[origin or "spreadsheet"] + timedelta(seconds=seconds)
    for shape in (*_COMPILED, _COMPACT):
        if match := shape.fullmatch(cell):
            try:
                return _assemble(
                    {key: part for key, part in match.groupdict().items() if part}, order, latest_year
                )
            except (ValueError, OverflowError):
                return None
    return None


def _assemble(parts: dict[str, str], order: DateOrder | None, latest_year: int) -> datetime:
    if "first" in parts:
        if order is None and int(parts["first"]) != int(parts["next"]):
            raise ValueError("the order of day and month is open")
        parts["day"], parts["month"] = parts["first"], parts["next"]
        if order == "month_first":
            parts["day"], parts["month"] = parts["month"], parts["day"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = latest_year - (latest_year - year) % 100
    hour = int(parts.get("hour", 0))
    if "half" in parts and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    month = _MONTHS.get(parts["month"]) or int(parts["month"])
    moment = datetime(year, month, int(parts.get("day", 1)), hour, int(parts.get("minute", 0)))
    moment += timedelta(seconds=float(parts.get("second", "0").replace(",", ".")))
    zone = timedelta(hours=int(parts.get("zone_hours", 0)), minutes=int(parts.get("zone_minutes", 0)))
    return moment + zone if parts.get("sign") == "-" else moment - zone
