"""Numbers as people write them: either decimal mark, grouped thousands, several kinds of minus."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.text import MISSING_FOLDED, ColumnLocation, matches, present
from app.files.options import DecimalMark
from gbmixed_core.tables.units import may_be_amount, shared_unit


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


def unit_of(text: pa.Array) -> str | None:
    """The unit, if every cell is a number with the same one."""
    cells = text.drop_null()
    may_have_one = len(cells) and may_be_amount(cells[0].as_py())
    return shared_unit(pc.unique(cells).to_pylist()) if may_have_one else None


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
