"""A SAS, SPSS or Stata file to a grid of codes, with a codebook for each column that declares anything."""

import codecs
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa

from app.decoders.protocol import Refusal
from app.formats.decoding import DecoderError, run_decoder
from app.formats.encoding import check_encoding, guess_encoding
from app.formats.options import ReadLimits
from app.formats.page import drop_nameless_columns
from app.formats.sas_transport import is_whole_transport, refuse_several_members
from app.formats.statistical_dates import Program, date_scale, to_dates
from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, note, quoted, repaired
from gbmixed_core.tables.grid import Codebook, Grid
from gbmixed_core.tables.values import normalise


class StatisticalFormat(NamedTuple):
    program: Program
    extension: str
    declares_encoding: bool


_SIGNATURES = {
    rb"\0{12}\xc2\xea\x81\x60": StatisticalFormat("SAS", "sas7bdat", True),
    rb"HEADER RECORD\*{7}LIB(RARY|V8)": StatisticalFormat("SAS", "xpt", False),
    rb"\$FL[23].{60}([\x02\x03]\0\0\0|\0\0\0[\x02\x03])|\$FL[23]@\(#\)": StatisticalFormat(
        "SPSS", "sav", True
    ),
    rb".{40}ASCII SPSS PORT FILE|.{0,200}SPSS PORT FILE.{0,500}SPSSPORT": StatisticalFormat(
        "SPSS", "por", True
    ),
    # Releases 102 to 115 start with their number, the byte order and a 1. From 118 on, text is UTF-8.
    rb"[\x66-\x73][\x01\x02]\x01|<stata_dta><header><release>117": StatisticalFormat("Stata", "dta", False),
    rb"<stata_dta>": StatisticalFormat("Stata", "dta", True),
}
_UNREADABLE = {
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED|LIB CONTROL [ -~]{0,30}SAS": (
        "The file was written by SAS's PROC CPORT, which only SAS can read. "
        "Write the data set with the XPORT engine (LIBNAME ... XPORT), or send its .sas7bdat file."
    ),
    rb"\0{12}\xc2\xea\x81\x63": (
        "The file is a SAS catalog of formats, which holds no data. Send the .sas7bdat file."
    ),
    rb"\x1c\0{7}ENCRYPTED": "The SPSS file is encrypted with a password. Save a copy without one.",
}


def statistical_format(content: bytes) -> StatisticalFormat | None:
    """The format, or None for another program's file. A kind that cannot be read is refused."""
    for signature, message in _UNREADABLE.items():
        if re.match(signature, content):
            raise InputError(message)
    return next((found for start, found in _SIGNATURES.items() if re.match(start, content, re.DOTALL)), None)


def read_statistical(
    content: bytes, file_format: StatisticalFormat, encoding: str | None, limits: ReadLimits
) -> Grid:
    if file_format.extension == "xpt":
        refuse_several_members(content)
    if _is_cut_short(content, file_format):
        raise InputError(_refusals(file_format.program)[Refusal.DAMAGED])
    can_recode = file_format.extension != "por"  # which has a character table of its own
    raw_text = can_recode and (bool(encoding) or not file_format.declares_encoding)
    try:
        n_rows, variables = _decode(content, file_format, raw_text, limits)
    except DecoderError as error:
        if error.refusal != Refusal.BAD_TEXT or raw_text or not can_recode:
            raise
        raw_text = True  # the text is not in the encoding that the file declares
        n_rows, variables = _decode(content, file_format, raw_text, limits)

    grid = Grid([], [], n_rows)
    if raw_text:
        grid.findings = _decode_text(variables, encoding)
    for variable in variables:
        _add_column(grid, variable, file_format.program)
    drop_nameless_columns(grid)
    grid.codebooks = {header: book for header, book in grid.codebooks.items() if header in grid.headers}
    return grid


def _is_cut_short(content: bytes, file_format: StatisticalFormat) -> bool:
    if file_format.extension == "xpt":
        return not is_whole_transport(content)
    # Stata's value labels come last, and would be lost without a word.
    return content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content


def _refusals(program: Program) -> dict[Refusal, str]:
    # SAS leaves no documented mark on a data set that it has encrypted.
    causes = "damaged, cut short or encrypted" if program == "SAS" else "damaged or cut short"
    return {
        Refusal.DAMAGED: f"The {program} file is {causes}. Export it again without a password, or as CSV.",
        Refusal.BAD_TEXT: f"The {program} file has text that cannot be decoded. Export it again, or as CSV.",
        Refusal.UNKNOWN_VERSION: (
            f"The {program} file is damaged, or of a version that cannot be read. "
            "Save it in the format of another release, or as CSV."
        ),
        Refusal.REPEATED_NAME: (
            f"Two variables of the {program} file have the same name, as when an export has shortened the "
            "names. Give each a name of its own."
        ),
    }


def _decode(
    content: bytes, file_format: StatisticalFormat, raw_text: bool, limits: ReadLimits
) -> tuple[int, list["_Variable"]]:
    request = {
        "extension": file_format.extension,
        "max_rows": limits.max_rows,
        "max_columns": limits.max_columns,
        "raw_text": raw_text,
    }
    frames = run_decoder(
        "statistical",
        content,
        limits,
        _refusals(file_format.program),
        crash_means=Refusal.DAMAGED,
        arguments=[orjson.dumps(request).decode()],
    )
    n_rows, n_columns = orjson.loads(next(frames))
    limits.check_shape(n_rows, n_columns)
    variables = [_Variable(**orjson.loads(description), values=next(frames)) for description in frames]
    limits.check_size(sum(variable.expanded_size() for variable in variables))
    return n_rows if variables else 0, variables


@dataclass
class _Variable:
    """A variable as the decoder describes it."""

    name: str
    label: str
    storage: str
    display_format: str
    value_labels: list[tuple[Any, str]]
    missing: list[tuple[Any, Any]]  # ranges; a single code is both ends of one
    texts: list[str]
    values: memoryview

    @property
    def is_text(self) -> bool:
        return self.storage == "string"

    def all_text(self) -> list[str]:
        codes = [item for pair in (*self.value_labels, *self.missing) for item in pair]
        return [item for item in (self.name, self.label, *self.texts, *codes) if isinstance(item, str)]

    def decode(self, encoding: str) -> None:
        def decoded(item: Any) -> Any:
            return _decode_field(item, encoding) if isinstance(item, str) else item

        self.name, self.label = decoded(self.name), decoded(self.label)
        self.value_labels = [(decoded(code), decoded(label)) for code, label in self.value_labels]
        self.missing = [(decoded(low), decoded(high)) for low, high in self.missing]
        self.texts = list(map(decoded, self.texts))

    def expanded_size(self) -> int:
        if not self.is_text:
            return len(self.values)
        lengths = np.array([len(text) for text in self.texts], np.int64)
        return len(self.values) + int(lengths[np.frombuffer(self.values, np.int32)].sum())

    def text_cells(self) -> pa.Array:
        texts = [None if not text or self._is_missing(text) else text for text in self.texts]
        return pa.array(texts, pa.large_string()).take(np.frombuffer(self.values, np.int32))

    def numbers(self) -> np.ndarray:
        """The values, with NaN for every kind of missing value."""
        numbers = np.frombuffer(self.values, np.float64).copy()
        for low, high in self.missing:
            numbers[(low <= numbers) & (numbers <= high)] = np.nan
        return numbers

    def number_cells(self) -> pa.Array:
        """Integers where the file holds them exactly, so that an id or a code is written in full."""
        numbers = self.numbers()
        missing = np.isnan(numbers)
        numbers[missing] = 0
        stored_as = np.float32 if self.storage == "float" else np.float64
        first_inexact = 2.0 ** (np.finfo(stored_as).nmant + 1)
        are_whole = ((np.abs(numbers) < first_inexact) & (numbers == np.floor(numbers))).all()
        return pa.array(numbers.astype(np.int64 if are_whole else stored_as), mask=missing)

    def codebook(self) -> Codebook:
        return Codebook(
            label=self.label.strip() or None,
            value_labels={
                _spelled(code): label.strip()
                for code, label in self.value_labels
                if label.strip() and _spelled(code) and not self._is_missing(code)
            },
            missing=tuple(low for low, high in self.missing if low == high),
            missing_range=next(((low, high) for low, high in self.missing if low != high), None),
        )

    def _is_missing(self, code: Any) -> bool:
        return any(low <= code <= high for low, high in self.missing)


def _spelled(code: float | str) -> str:
    if isinstance(code, str):
        return code.strip()
    return str(int(code)) if code == int(code) else repr(code)


def _add_column(grid: Grid, variable: _Variable, program: Program) -> None:
    header = normalise(variable.name)
    if variable.is_text:
        cells = variable.text_cells()
    elif (scale := date_scale(program, variable.display_format)) is None:
        cells = variable.number_cells()
    elif (cells := to_dates(variable.numbers(), scale)) is None:
        cells = variable.number_cells()
        words = (
            "Column {column} has the date format {format}, but values outside the years 1 to 9999, so it was "
            "read as numbers. Correct the values or the format."
        )
        grid.findings.append(note("dates_out_of_range", words, header, format=variable.display_format))
    grid.headers.append(header)
    grid.cells.append(pa.chunked_array([cells]))
    if (codebook := variable.codebook()) != Codebook():
        grid.codebooks[header] = codebook


# Text in a file that declares no encoding, or the wrong one. The decoder passes each byte on as the Latin-1
# character of its value.

_FIELDS_SAMPLED = 10_000


def _decode_text(variables: list[_Variable], encoding: str | None) -> list[Finding]:
    """Decode the variables' text in place, and give a finding if the encoding had to be guessed."""
    fields = [text for variable in variables for text in variable.all_text() if not text.isascii()]
    sample = "".join(f"{field}\n" for field in fields[:_FIELDS_SAMPLED]).encode("latin-1")
    chosen = encoding or ("utf-8" if _are_utf8(fields) else guess_encoding(sample))
    check_encoding(chosen)
    for variable in variables:
        try:
            variable.decode(chosen)
        except UnicodeError as error:
            raise InputError(
                f"Column {quoted(variable.name)} has text or a label that is not valid {chosen}. "
                "Retype it, or set the option `encoding`.",
                column=variable.name,
            ) from error
    if encoding or chosen == "utf-8":
        return []
    letter = max(_decode_field(fields[0], chosen), default="")  # and no cell, since the warning is stored
    words = (
        "The file's text is not UTF-8 and was read as {encoding}. If letters such as {letter} look wrong, "
        "set the option `encoding`."
    )
    return [repaired("encoding_guessed", words, encoding=chosen, letter=quoted(letter))]


def _are_utf8(fields: list[str]) -> bool:
    try:
        text = "".join(_decode_field(field, "utf-8") for field in fields)
    except UnicodeError:
        return False
    # `café` in Latin-1 passes for UTF-8 that was cut within a character, so a whole one is needed too.
    return not fields or not text.isascii()


def _decode_field(field: str, encoding: str) -> str:
    """A field of fixed width can end within a character, which is then dropped."""
    if field.isascii():
        return field
    text = codecs.getincrementaldecoder(encoding)().decode(field.encode("latin-1"), final=False)
    text.encode()  # some codecs can give half of a surrogate pair
    return text
