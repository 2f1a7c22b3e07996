"""Parquet, measured before it is decoded."""

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.formats.options import ReadLimits
from app.formats.page import drop_nameless_columns
from gbmixed_core.errors import InputError
from gbmixed_core.findings import note
from gbmixed_core.tables.frames import period_starts
from gbmixed_core.tables.grid import Cells, Codebook, Grid
from gbmixed_core.tables.values import normalise


def read_parquet(content: bytes, limits: ReadLimits) -> Grid:
    try:
        grid = _read(pa.py_buffer(content), limits)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError("The Parquet file is damaged or cut short. Export it again.") from error
    drop_nameless_columns(grid)
    return grid


def _read(buffer: pa.Buffer, limits: ReadLimits) -> Grid:
    file = pq.ParquetFile(buffer)
    metadata = file.metadata
    limits.check_shape(metadata.num_rows, metadata.num_columns)
    chunks = [
        metadata.row_group(group).column(column)
        for group in range(metadata.num_row_groups)
        for column in range(metadata.num_columns)
    ]
    limits.check_size(sum(chunk.total_uncompressed_size for chunk in chunks))

    # One long text, stored once, can stand in every row. Read as a dictionary, it can be measured unexpanded.
    # Prefix-coded text cannot be read that way, so it comes a few rows at a time.
    prefix_coded = {
        position % metadata.num_columns
        for position, chunk in enumerate(chunks)
        if any("BYTE_ARRAY" in name for name in chunk.encodings)
    }
    leaves = list(_plain_leaves(file.schema_arrow))
    # Without a stored dictionary, the one that is read has the order in which the values first appear.
    ordered = {field.name for field in file.schema_arrow if _is_ordered_text(field.type)}
    ordered -= {chunk.path_in_schema for chunk in chunks if not chunk.has_dictionary_page}
    file = pq.ParquetFile(
        buffer,
        read_dictionary=[leaf for leaf in leaves if leaf not in prefix_coded],
        coerce_int96_timestamp_unit="us",  # nanoseconds reach only the years 1677 to 2262
    )
    batches, size = [], 0
    for batch in file.reader.iter_batches(
        256 if prefix_coded else 65_536,
        row_groups=range(metadata.num_row_groups),
        column_indices=leaves,
        use_threads=False,
    ):
        size += sum(map(_expanded_size, batch.columns))
        limits.check_size(size)
        batch.validate(full=True)  # the reader does not check that text is UTF-8
        batches.append(batch)
    if not batches or not leaves:
        return Grid([], [], 0)
    table = pa.Table.from_batches(batches)
    words = "Column {column} was left out, because its type is not text, number, boolean or date."
    nested = [field.name for field in file.schema_arrow if not _is_plain(field.type)]
    findings = [note("nested_column", words, name) for name in nested]
    cells = list(map(_cells, table.columns, table.schema))
    grid = Grid(table.column_names, cells, table.num_rows, findings=findings)
    grid.codebooks = _codebooks(grid, table, _pandas_categoricals(file.schema_arrow), ordered)
    return grid


def _codebooks(grid: Grid, table: pa.Table, categoricals: set[str], ordered: set[str]) -> dict[str, Codebook]:
    """Mark pandas' categoricals of integers as categories, and keep the order of those of text."""
    codebooks = {}
    for name, cells, column in zip(grid.headers, grid.cells, table.columns, strict=True):
        if name not in categoricals:
            continue
        if not isinstance(cells, list) and pa.types.is_integer(cells.type):
            codebooks[normalise(name)] = Codebook(is_category=True)
        elif name in ordered and (order := _order_of_levels(column)):
            codebooks[normalise(name)] = Codebook(order=order)
    return codebooks


def _is_ordered_text(kind: pa.DataType) -> bool:
    return (
        pa.types.is_dictionary(kind) and kind.ordered and kind.value_type in (pa.string(), pa.large_string())
    )


def _order_of_levels(column: pa.ChunkedArray) -> list[str]:
    """The levels of pandas' ordered categorical, whose dictionary is written whole and in order."""
    first, *others = (chunk.dictionary for chunk in column.chunks)
    return first.to_pylist() if all(first.equals(other) for other in others) else []


def _plain_leaves(schema: pa.Schema) -> Iterator[int]:
    """The positions of the stored columns to read. By name, `a.b` would also mean the field `b` of `a`."""
    start = 0
    for field in schema:
        end = start + _n_leaves(field.type)
        if _is_plain(field.type):
            yield from range(start, end)
        start = end


def _n_leaves(kind: pa.DataType) -> int:
    if isinstance(kind, pa.BaseExtensionType):
        return _n_leaves(kind.storage_type)
    return sum(_n_leaves(kind.field(child).type) for child in range(kind.num_fields)) or 1


def _pandas_categoricals(schema: pa.Schema) -> set[str]:
    """The columns that pandas' own note marks as categorical. Parquet has no such type for integers."""
    try:
        columns = schema.pandas_metadata["columns"]
        return {column["field_name"] for column in columns if column["pandas_type"] == "categorical"}
    except (TypeError, LookupError, ValueError, RecursionError):
        return set()  # there is no note, or another program wrote it


def _is_plain(kind: pa.DataType) -> bool:
    return not (pa.types.is_nested(kind) or pa.types.is_fixed_size_binary(kind) or pa.types.is_duration(kind))


def _expanded_size(array: pa.Array) -> int:
    if pa.types.is_dictionary(array.type) and not pa.types.is_primitive(array.type.value_type):
        lengths = pc.binary_length(array.dictionary).take(array.indices)
        return array.indices.nbytes + (pc.sum(lengths).as_py() or 0)
    return array.nbytes


def _period_frequency(field: pa.Field) -> str | None:
    """Of a pandas Period, which is stored as a count. Arrow knows the type only once pandas has used it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
    found = re.search(rb'"freq": ?"([\w-]+)"', metadata.get(b"ARROW:extension:metadata", b""))
    return found[1].decode() if is_period and found else None


def _cells(column: pa.ChunkedArray, field: pa.Field) -> Cells:
    if frequency := _period_frequency(field):
        column = period_starts(column.cast(pa.int64()), frequency, field.name)
    if isinstance(column.type, pa.BaseExtensionType):
        return [None if value is None else str(value) for value in column.to_pylist()]  # such as UUIDs
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("us"), safe=False)  # drops the zone, which leaves UTC
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        return column.cast(pa.large_string())
    return column
