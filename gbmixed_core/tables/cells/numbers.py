"""Numbers as people write them: either decimal mark, grouped thousands, a unit, or a limit such as `<0.1`."""

import contextlib
import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmixed_core.findings import Choice, Finding, repaired
from gbmixed_core.tables.column import FEW_LEVELS, Column, DecimalMark
from gbmixed_core.tables.target import ABOVE, BELOW, EXACT

from .text import MISSING_FOLDED, ColumnLocation, matches, present

# A unit that is attached to its number must be a known one: 3a and 2nd are grades. The pattern suits RE2 too.
KNOWN_UNIT = r"[%‰$€£¥]|°[CF]|(?i:[mµμnk]?g|[mdµμ]?l|[mck]m|mmhg|mmol|i?u)(?:/\S+)?"
_SPACED_UNIT = re.compile(
    rf"{KNOWN_UNIT}|\S+/\S+|(?i:(?:year|yr|month|week|day|hour|hr|min|sec|lb|point)s?|[hsm]|ms|bpm|kpa|kcal|mcg)"
)
_AMOUNT = re.compile(
    rf"(?P<number>[+-]?[.,]?\d[\d.,]*)(?:\s*(?P<known>{KNOWN_UNIT})|\s+(?P<other>(?:[^\W\d]|°)\S{{0,15}}))"
)


def _pattern(mark: str, separator: str) -> str:
    # The second form of grouping is the Indian one, 12,34,567.
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{separator} '’]\d{{3}})+|[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return rf"[+-]?(?:(?:{digits})(?:[eE][+-]?\d+)?|(?i:inf|infinity))"


_WITH_POINT = _pattern(".", ",")
_WITH_COMMA = _pattern(",", ".")
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_PLAIN_FRACTION = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")  # whose point cannot mark thousands
_BELOW, _ABOVE = "[<＜]=?|[≤≦⩽]", "[>＞]=?|[≥≧⩾]"
_SPACE = "[ \xa0\u2009\u202f\u3000]*"
_NUMBER_START = r"[+\-−–]?[.,]?\pN.*"
_CELLS_SAMPLED, _CELLS_TRIED_FIRST = 1000, 100
_MISSING = pa.array(sorted(MISSING_FOLDED))


@dataclass(frozen=True)
class NumberText:
    """A column's text, and which of its cells are numbers under each decimal mark."""

    written: pa.Array
    text: pa.Array
    with_point: np.ndarray
    with_comma: np.ndarray
    either_way: np.ndarray  # cells such as 1,234, whose value depends on the mark
    plain: np.ndarray | None = None  # the values, if the cells are written as a program would write them

    @property
    def is_number(self) -> np.ndarray:
        return self.with_point | self.with_comma

    @property
    def non_numbers(self) -> np.ndarray:
        """Rows that hold something other than a number."""
        return np.flatnonzero(present(self.text) & ~self.is_number)

    @property
    def marks(self) -> set[DecimalMark]:
        """The decimal marks that some cell proves to be in use."""
        marks: set[DecimalMark] = set()
        if (self.with_point & ~self.with_comma).any():
            marks.add(".")
        if (self.with_comma & ~self.with_point).any():
            marks.add(",")
        return marks

    def only_numbers(self) -> "NumberText":
        """With the other cells taken for missing."""
        return scan_numbers(pc.if_else(self.is_number, self.written, None))

    def values(self, mark: DecimalMark, location: ColumnLocation) -> np.ndarray:
        if mark == "." and self.plain is not None:
            return self.plain
        misfits = np.flatnonzero(present(self.text) & ~(self.with_point if mark == "." else self.with_comma))
        if len(misfits):
            raise location.refuse(
                f"is read with {mark!r} as its decimal mark, which some cells do not fit",
                self.written,
                misfits,
                "Use one decimal mark throughout, and the option `decimal` only for that mark.",
            )
        text = self.text
        if mark == ",":
            text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
        values = _cast(text)
        return _to_floats(pc.replace_substring_regex(text, "[, '’]", "")) if values is None else values


def scan_numbers(written: pa.Array) -> NumberText:
    plain = _cast(written)
    if plain is not None and _proves_point(written[:_CELLS_SAMPLED]):
        # Most columns end here, and are spared every regular expression.
        nothing = np.zeros(len(written), bool)
        return NumberText(written, written, present(written), nothing, nothing, plain)
    if plain is not None and not pc.match_substring(written, ".").true_count:
        valid = present(written)
        return NumberText(written, written, valid, valid, np.zeros(len(written), bool), plain)

    text = written
    with_point, with_comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
    if (present(text) & ~with_point & ~with_comma).any():
        text = _respell(text)
        with_point, with_comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
    return NumberText(written, text, with_point, with_comma, matches(text, _EITHER_WAY), plain)


class OpenDecimalMarkError(Exception):
    """The column must be read again, once the others have shown their marks."""


@dataclass
class DecimalMarks:
    """What is known of a table's decimal mark, for a column whose cells, such as 1,234, do not say."""

    option: DecimalMark | None
    delimiter: str | None
    seen: set[DecimalMark] = field(default_factory=set)  # the marks that its columns prove
    is_complete: bool = False  # whether every column has had its say

    def choose(
        self, numbers: NumberText, location: ColumnLocation, known: Column | None
    ) -> DecimalMark | None:
        """The column's mark, or None if it has whole numbers only."""
        marks = numbers.marks
        if not marks and not numbers.either_way.any():
            return None
        if self.option:
            return self.option
        if marks:
            self.seen.update(marks)
            # Where a column has both, the commoner is chosen so that the error names the odd cells.
            return "." if numbers.with_point.sum() >= numbers.with_comma.sum() else ","
        if not self.is_complete:
            raise OpenDecimalMarkError
        rows = np.flatnonzero(numbers.either_way)
        has_point = "." in str(numbers.text[int(rows[0])])
        if self.seen == {"."}:
            return "."
        # One quoted "1,2" in a comma-separated file is too little to turn 1.234 into a thousand and more.
        if self.seen == {","} and (not has_point or self.delimiter in (";", "\t")):
            return ","
        if not self.seen:
            if known and known.decimal and self.delimiter and known.delimiter == self.delimiter:
                return known.decimal
            if has_point and self.delimiter != ";":
                return "."
        raise location.refuse(
            "has numbers whose separator could mark either decimals or thousands",
            numbers.written,
            rows[:1],
            "Set the option `decimal` to '.' or ','.",
            choices=[
                Choice.of_option("A point marks decimals", decimal="."),
                Choice.of_option("A comma marks decimals", decimal=","),
            ],
        )


def split_limits(text: pa.Array) -> tuple[pa.Array, np.ndarray | None]:
    """Cells such as `<0.1` without their signs, and each cell's side as in `Target`; None if none has one."""
    is_below, is_above = (matches(text, f"(?:{sign}){_SPACE}{_NUMBER_START}") for sign in (_BELOW, _ABOVE))
    if not (is_below.any() or is_above.any()):
        return text, None
    bare = pc.replace_substring_regex(text, f"^(?:{_BELOW}|{_ABOVE}){_SPACE}({_NUMBER_START})$", r"\1")
    return bare, np.select([is_below, is_above], [BELOW, ABOVE], EXACT).astype(np.int8)


def _proves_point(text: pa.Array) -> bool:
    first = text[0].as_py() if len(text) else None
    if first and _PLAIN_FRACTION.fullmatch(first):  # Arrow compiles a pattern anew at every call
        return True
    return bool((matches(text, _WITH_POINT) & ~matches(text, _WITH_COMMA)).any())


def _respell(text: pa.Array) -> pa.Array:
    """Full-width digits, no-break spaces, −5, 5- and (5) in their plain forms."""
    encoded = text.dictionary_encode()
    distinct = encoded.dictionary
    # Not the whole of NFKC, which would turn 10² into 102.
    if pc.string_is_ascii(distinct).false_count:
        distinct = pc.replace_substring_regex(distinct, "[\xa0\u2009\u202f]", " ")
        distinct = pc.replace_substring_regex(distinct, "^[−–]", "-")
        full_width = pc.match_substring_regex(distinct, "^[０-９．，＋－]+$")
        if full_width.true_count:
            distinct = pc.if_else(full_width, pc.utf8_normalize(distinct, "NFKC"), distinct)
    distinct = pc.replace_substring_regex(distinct, r"^(?:\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-)$", r"-\1\2")
    distinct = pc.if_else(pc.is_in(pc.ascii_lower(distinct), _MISSING), None, distinct)
    return distinct.take(encoded.indices)


def _cast(text: pa.Array) -> np.ndarray | None:
    with contextlib.suppress(pa.ArrowInvalid):
        _to_floats(text[:_CELLS_TRIED_FIRST])  # a failing cast is slow, so most are made to fail early
        return _to_floats(text)
    return None


def _to_floats(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def unit_of(cells: pa.Array) -> str | None:
    """The unit, if every cell is a number with the same one.

    An unknown word is a unit only after many numbers: 3 West and 4 West are wards.
    """
    texts = pc.unique(cells).drop_null()
    shared = None
    for text in texts:
        match = _AMOUNT.fullmatch(text.as_py())
        if match is None:
            return None
        unit = match["known"] or match["other"]
        if shared is not None and unit.casefold() != shared.casefold():
            return None
        shared = shared or unit
    is_known = shared is not None and _SPACED_UNIT.fullmatch(shared) is not None
    return shared if is_known or len(texts) > FEW_LEVELS else None


def without_unit(text: str, unit: str) -> str:
    """A text with another unit, or with none, is left as it is."""
    text = text.strip()
    return text[: -len(unit)].rstrip() if text.casefold().endswith(unit.casefold()) else text


def unit_finding(column: str, unit: str) -> Finding:
    words = (
        "Every cell of column {column} has the unit {unit}, so it was read as numbers. If they are "
        "categories, list the column in `categorical`."
    )
    return repaired("unit", words, column, unit=repr(unit))
