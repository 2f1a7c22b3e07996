"""CSV and its relatives. Python reads the first rows to find the layout, and Arrow reads the rest."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from app.formats.options import ReadLimits
from app.formats.page import HEAD_ROWS, drop_nameless_columns, find_header, refuse_totals
from gbmixed_core.errors import InputError
from gbmixed_core.findings import RowNames, quoted
from gbmixed_core.tables.grid import Grid

# In order of precedence: commas also turn up inside the cells of the other three.
_DELIMITERS = "\t;|,"
_SEP_LINE = re.compile(rb'"?sep=([,;\t| ])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)
_HEAD_BYTES = 1 << 21
_BLOCK_BYTES = 1 << 22


class _Row(NamedTuple):
    cells: list[str]
    last_line: int


def read_delimited(content: bytes, delimiter: str | None, limits: ReadLimits) -> Grid:
    if declared := _SEP_LINE.match(content):
        # A spreadsheet does not show this line, so it is not counted as a row either.
        content, delimiter = content[declared.end() :], delimiter or declared[1].decode()
    lines = content[:_HEAD_BYTES].splitlines(keepends=True)
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _regularity(lines, candidate))
    head = _read_head(lines, delimiter)
    limits.check_shape(0, max((_used_width(row.cells) for row in head), default=0))
    header_index = find_header([row.cells for row in head])
    headers = _align(head[header_index].cells, [row.cells for row in head[header_index + 1 :]])

    body = memoryview(content)[sum(map(len, lines[: head[header_index].last_line])) :]
    if re.search(re.escape(delimiter.encode()) + rb' +"', body[:_HEAD_BYTES]):
        body = _without_padding(body, delimiter)
    has_quotes = b'"' in content
    table, row_numbers = _read_body(body, delimiter, has_quotes, len(headers), header_index + 2, limits)
    grid = Grid(headers, table.columns, table.num_rows, RowNames("row", row_numbers), delimiter=delimiter)
    if has_quotes:
        _refuse_open_quotes(grid, delimiter)
    drop_nameless_columns(grid)
    refuse_totals(grid)
    return grid


def _read_head(lines: list[bytes], delimiter: str) -> list[_Row]:
    reader = csv.reader(
        (line.decode(errors="replace") for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    rows: list[_Row] = []
    try:
        rows.extend(_Row(cells, reader.line_num) for cells in islice(reader, HEAD_ROWS))
    except csv.Error:
        # Python gives up at a very long cell. Arrow will read it, and the rows so far show the layout.
        return rows or [_Row([lines[0][:100].decode(errors="replace")], 1)]
    return rows


def _regularity(lines: list[bytes], delimiter: str) -> tuple[int, bool]:
    """How many of the first rows this delimiter splits into the same number of cells.

    The second value breaks a tie, for the comma, when no delimiter splits the rows.
    """
    rows = [row.cells for row in _read_head(lines, delimiter) if any(map(str.strip, row.cells))]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    splits_most_rows = len(rows) > 0 and 2 * widths.total() >= len(rows)
    if not splits_most_rows:
        return 0, delimiter == ","
    return max(widths.values()), False


def _used_width(cells: list[str]) -> int:
    """The number of cells up to the last one that holds anything."""
    return next((len(cells) - index for index, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def _align(headers: list[str], rows: list[list[str]]) -> list[str]:
    """The header, as wide as the rows where the difference has a harmless cause."""
    rows = [cells for cells in rows if _used_width(cells)]
    if not rows:
        return headers
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if max(map(_used_width, rows)) <= len(headers) and _used_width(headers) <= width:
        return (headers + [""] * width)[:width]  # delimiters at the ends of lines
    starts_with_row_numbers = len({cells[0] for cells in rows if cells[0].isdigit()}) == len(rows)
    if width == len(headers) + 1 and len(rows) > 2 and starts_with_row_numbers:
        return ["", *headers]  # R's write.table puts no cell above its row numbers
    return headers


def _without_padding(body: memoryview, delimiter: str) -> memoryview:
    """The rows without spaces before cells. Arrow takes the quote in `1, "a, b"` for plain text."""
    output = io.StringIO()
    rows = csv.reader(io.StringIO(str(body, "utf-8"), newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        csv.writer(output, delimiter=delimiter).writerows(rows)
    except csv.Error:
        return body
    return memoryview(output.getvalue().encode())


def _read_body(
    body: memoryview, delimiter: str, has_quotes: bool, width: int, first_row: int, limits: ReadLimits
) -> tuple[pa.Table, np.ndarray]:
    """The rows that hold anything, as text, and their numbers in the file."""
    schema = pa.schema([(str(column), pa.string()) for column in range(width)])
    if not len(body):
        return schema.empty_table(), np.empty(0, int)
    skipped: list[int] = []
    ragged: list[pyarrow.csv.InvalidRow] = []

    def on_ragged_row(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(f' \t\x1a"{delimiter}') or len(skipped) > limits.max_rows:
            ragged.append(row)
            return "error"
        skipped.append(row.number - 1)
        return "skip"

    batches, kept, n_parsed, n_rows = [], [], 0, 0
    try:
        for batch in pyarrow.csv.open_csv(
            pa.BufferReader(pa.py_buffer(body)),
            # Arrow numbers the ragged rows only when it reads on one thread.
            pyarrow.csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                quote_char='"' if has_quotes else False,  # looking for quotes takes a third of the time
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged_row,
            ),
            pyarrow.csv.ConvertOptions(column_types=schema, check_utf8=False),
        ):
            filled = _filled_rows(batch)
            batches.append(batch if len(filled) == len(batch) else batch.take(filled))
            kept.append(filled + n_parsed)
            n_parsed, n_rows = n_parsed + len(batch), n_rows + len(filled)
            limits.check_shape(n_rows, min(width, limits.max_columns))
    except pa.ArrowInvalid as error:
        if ragged:
            raise _ragged_row(ragged[0], first_row, delimiter) from error
        raise InputError(
            f"A row after row {first_row + n_parsed - 1} is longer than {_BLOCK_BYTES >> 20} MB. "
            "Look for a quotation mark that is never closed."
        ) from error

    positions = np.concatenate(kept) if kept else np.empty(0, int)
    # The k-th skipped row came before every parsed row from position skipped[k] − k on.
    positions += np.searchsorted(np.array(skipped, int) - np.arange(len(skipped)), positions, side="right")
    return pa.Table.from_batches(batches, schema), positions + first_row


def _filled_rows(batch: pa.RecordBatch) -> np.ndarray:
    filled = np.zeros(len(batch), bool)
    for column in batch.columns:
        filled |= pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() > 0
        if filled.all():
            break
    return np.flatnonzero(filled)


def _ragged_row(row: pyarrow.csv.InvalidRow, first_row: int, delimiter: str) -> InputError:
    remedy = (
        f"Put quotes around any cell that contains {delimiter!r}"
        if row.actual_columns > row.expected_columns
        else "Complete or delete the row, and check that every quotation mark is closed"
    )
    return InputError(
        f"Row {first_row + row.number - 1} has {row.actual_columns} cells where the header has "
        f"{row.expected_columns}. {remedy}. If the delimiter is another, set the option `delimiter`."
    )


def _refuse_open_quotes(grid: Grid, delimiter: str) -> None:
    """A quote left open swallows the rows after it, which shows as a whole row inside one cell."""
    separator = re.escape(delimiter) if delimiter == "|" else delimiter
    whole_row = rf"[\r\n](?:[^\r\n{delimiter}]*{separator}){{{min(len(grid.cells) - 1, 100)}}}"
    for header, cells in zip(grid.headers, grid.cells, strict=True):
        if not _has_line_break(cells):
            continue
        row = pc.index(pc.match_substring_regex(cells, whole_row), True).as_py()
        if row >= 0:
            raise InputError(
                f"A cell of column {quoted(header)} in {grid.row_names(row)} runs on through the rows below. "
                "Close its quotation mark.",
                row=row,
                column=header,
            )


def _has_line_break(cells: pa.ChunkedArray) -> bool:
    """Whether any cell has one. Searching the raw characters is far quicker than going cell by cell."""
    texts = (chunk.buffers()[2].to_pybytes() for chunk in cells.chunks if len(chunk))
    return any(b"\n" in text or b"\r" in text for text in texts)
