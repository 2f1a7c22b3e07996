"""What cannot be read for certain is refused, with the cause, the place and the remedy."""

import gzip
import io
import zipfile
from datetime import date, datetime

import pyarrow as pa
import pytest

from app.formats import FileLimitError, ReadLimits, ReadOptions
from gbmixed_core import InputError
from gbmixed_core.tables.preparation import as_in_table
from tests.files.sheets import (
    CLEAN,
    HEADER,
    ROWS,
    as_csv,
    as_json,
    as_json_lines,
    as_parquet,
    as_xlsx,
    cells,
    column,
    parquet_of,
    read,
)

REFUSALS = {
    "censored and annotated cells": (
        "Title\nid,lab\na,1.5\nb,<0.1\nc,2\nd,12 mg\ne,3\n",
        ["'lab'", "'<0.1' in row 4", "'12 mg' in row 6"],
    ),
    "mostly censored": ("id,lab\na,<0.1\nb,<0.1\nc,2\n", ["'lab'", "'<0.1' in row 2"]),
    "mostly a placeholder": (
        "id,lab\n" + "".join(f"a,ND\nb,ND\nc,{n}\n" for n in range(12)),
        ["'ND' in row 2"],
    ),
    "two units": ("id,w\n" + "".join(f"a,{n}kg\n" for n in range(60, 80)) + "a,900g\n", ["'60kg' in row 2"]),
    "a row of units": ("id,w\n,kg\na,60\nb,70\n", ["'w'", "'kg' in row 2"]),
    "open decimal mark": ('id,n\na,950\nb,"1,234"\n', ["'n'", "'1,234' in row 3", "`decimal`"]),
    "open point among semicolons": ("id;n\na;1.234\n", ["'1.234' in row 2", "`decimal`"]),
    "both decimal marks": ("id;n\na;1.5\nb;2.5\nc;3,5\n", ["'n'", "'3,5' in row 4"]),
    "open date order": ("id,day\na,01/01/2024\nb,01/02/2024\n", ["'01/02/2024' in row 3", "`date_order`"]),
    "the year first": ("id,day\na,24-01-15\nb,24-02-11\nc,23-12-28\n", ["'24-01-15' in row 2", "year first"]),
    "both date orders": ("id,day\na,31/01/2024\nb,01/31/2024\n", ["'day'", "row 2", "row 3"]),
    "impossible date": ("id,day\na,2024-01-31\nb,2023-02-29\n", ["'day'", "'2023-02-29' in row 3"]),
    "dates half converted": (as_xlsx([["n", "day"], [1, date(2024, 2, 1)], [2, "13/02/2024"]]), ["swapped"]),
    "shortened ids": ("id,y\n1.23457E+15,1\n", ["'id'", "row 2", "last digits"]),
    "ids past a spreadsheet's digits": (as_xlsx([["id", "y"], [10**17 + 1, 1]]), ["row 2", "last digits"]),
    "ids past a float32": (parquet_of({"id": pa.array([2e7], pa.float32()), "y": [1]}), ["last digits"]),
    "repeated header": ("id,dose,y,dose \na,1,2,3\n", ["'dose'", "2 and 4"]),
    "repeated key": ('[{"y": 1, "y": 2}]', ["'y'", "repeated"]),
    "no header": ("a,1,2\nb,3,4\n", ["Row 1", "header"]),
    "too many cells": ("id,site,y\na,x,1\n\nb,St. Gallen, Ost,2\nc,x,3\n", ["Row 4 has 4 cells", "quotes"]),
    "unquoted decimal commas": ("id,y\n1,1,5\n1,2,5\n2,3,5\n", ["Row 2 has 3 cells"]),
    "cut short": ("id,site,y\na,x,1\nb,x,2\nc,x", ["Row 4 has 2 cells"]),
    "open quote": ('id,y,note\na,1,"tired\nb,2,well\nc,3,well\n', ["'note'", "row 2", "quotation mark"]),
    "totals": ("id,y\na,1\nb,2\nTotal,3\n", ["'Total' in row 4"]),
    "two tables": (as_xlsx(Old=[HEADER, *ROWS]), ["'Old', 'Visits'", "`sheet`"]),
    "one stray byte": ("id,y\nZürich,1\nGenève,2\n".encode() + b"B\xe2le,3\n", ["line 4", "`encoding`"]),
    "nested value": ('[{"y": 1}, {"y": [2]}]', ["'y'", "record 2"]),
    "broken json": ('{"y": 1}\n{"y": 2,}\n', ["line 2"]),
    "json by column": ('{"y": {"0": 1}}', ["not a table"]),
    "short json row": ('{"columns": ["a", "b"], "data": [[1, 2], [3]]}', ["Row 2", "2 values"]),
    "half a surrogate": ('[{"y": "\\ud800"}]', ["surrogate"]),
    "empty": (" \n", ["empty"]),
    "header only": ("id,y\n", ["no rows"]),
    "cut workbook": (as_xlsx()[:-100], ["damaged"]),
    "cut parquet": (as_parquet()[:-100], ["damaged"]),
    "cut gzip": (gzip.compress(as_csv().encode())[:-10], ["damaged"]),
    "another kind of file": (b"%PDF-1.7\n", ["not CSV"]),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_the_message_names_cause_and_place(case):
    content, phrases = REFUSALS[case]
    with pytest.raises(InputError) as refusal:
        read(content)
    assert [phrase for phrase in phrases if phrase not in str(refusal.value)] == [], str(refusal.value)


def test_every_bad_column_is_reported_at_once_and_located_for_programs():
    with pytest.raises(InputError) as refusal:
        read("a,b\n1,1\nx,2\n3,?\n")
    assert [(fault.column, fault.row) for fault in refusal.value.faults] == [("a", 1), ("b", 2)]


def test_the_option_that_a_message_names_settles_it():
    assert column("1,234", options=ReadOptions(decimal=",")) == [1.234]
    assert column("1,234", options=ReadOptions(decimal=".")) == [1234]
    assert column("01/02/2024", options=ReadOptions(date_order="day_first")) == [datetime(2024, 2, 1)]
    assert column("01/02/2024", options=ReadOptions(date_order="month_first")) == [datetime(2024, 1, 2)]
    assert cells(read(as_xlsx(Old=[["a", "b"], [1, 2]]), options=ReadOptions(sheet="visits"))) == CLEAN


def test_misspelt_names_get_a_suggestion():
    table = read(as_csv())
    assert as_in_table({"target": "y", "cluster": " ID"}, table)[0].cluster == "id"
    with pytest.raises(InputError, match="Did you mean 'smoker'"):
        as_in_table({"target": "smokr", "cluster": "id"}, table)
    with pytest.raises(InputError, match="Did you mean 'Visits'"):
        read(as_xlsx(), options=ReadOptions(sheet="Vists"))


@pytest.mark.parametrize("write", [as_csv, as_xlsx, as_parquet, as_json, as_json_lines])
@pytest.mark.parametrize(("limit", "size"), [("max_rows", len(ROWS)), ("max_columns", len(HEADER))])
def test_a_table_may_reach_a_limit_but_not_pass_it(write, limit, size):
    assert read(write(), limits=ReadLimits(**{limit: size})).n_rows == len(ROWS)
    with pytest.raises(FileLimitError) as refusal:
        read(write(), limits=ReadLimits(**{limit: size - 1}))
    assert refusal.value.limit == limit


def padded_workbook():
    output = io.BytesIO(as_xlsx())
    with zipfile.ZipFile(output, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 5_000_000)
    return output.getvalue()


BOMBS = {
    "gzip": lambda: gzip.compress(b"id,y\n" + b"a,1\n" * 1_000_000),
    "workbook": padded_workbook,
    "workbook with a cell in the far corner": lambda: as_xlsx(
        edit=lambda sheet: sheet.cell(1_048_576, 16_384, 1)
    ),
    "workbook with a distant cell": lambda: as_xlsx(edit=lambda sheet: sheet.cell(1_000_000, 90, 1)),
    "parquet of one number": lambda: parquet_of({"y": [0] * 500_000}),
    "parquet of one long text": lambda: parquet_of(
        {"note": pa.DictionaryArray.from_arrays([0] * 50_000, ["x" * 500_000])}, compression="zstd"
    ),
}


@pytest.mark.parametrize("case", BOMBS)
def test_a_small_file_that_expands_past_the_limit_is_refused(case):
    content = BOMBS[case]()
    assert len(content) < 50_000
    with pytest.raises(FileLimitError) as refusal:
        read(content, limits=ReadLimits(max_expanded_bytes=1_000_000))
    assert refusal.value.limit == "max_expanded_bytes"


def test_json_depth_counts_brackets_outside_text_only():
    assert cells(read('[{"note": "\\"' + "[" * 99 + '"}]')) == {"note": ['"' + "[" * 99]}
    with pytest.raises(FileLimitError) as refusal:
        read("[" * 100_000)
    assert refusal.value.limit == "max_json_depth"
