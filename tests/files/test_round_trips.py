"""Whatever table is written, in whatever format, is the table that is read."""

import contextlib
import csv
import io
import unicodedata
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.formats import ReadOptions, write_csv, write_csv_columns
from gbmixed_core import InputError
from tests.files.sheets import as_csv, as_json, as_json_lines, as_parquet, as_xlsx, cells, read

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)

# The letters at each end keep a word from being a number, a date, a boolean or a missing value.
# A run of spaces is read as one.
words = st.text(st.sampled_from(list("ab1 ,;|\"'.é漢<=\\")), max_size=6).map(
    lambda middle: " ".join(unicodedata.normalize("NFC", f"k{middle}q").split())
)
ids = st.text("0123456789", min_size=1, max_size=25) | words
floats = st.floats(-1e6, 1e6).map(lambda x: float(f"{x:.12g}"))  # as many digits as a workbook keeps
moments = st.datetimes(datetime(1950, 1, 1), datetime(2049, 1, 1)).map(lambda at: at.replace(microsecond=0))


@st.composite
def tables(draw):
    n_rows = draw(st.integers(1, 6))

    def column(values):
        return draw(st.lists(values, min_size=n_rows, max_size=n_rows))

    table = {"id": column(ids), "y": column(floats)}
    for name in draw(st.lists(words, max_size=4, unique=True)):
        table[name] = column(st.none() | draw(st.sampled_from([floats, words, moments, st.booleans()])))
    return table


def rows_of(table, spell=lambda cell: cell):
    return [list(table), *([spell(cell) for cell in row] for row in zip(*table.values(), strict=True))]


@seeded
@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(".,"),
)
def test_delimited_text(table, delimiter, line_end, quoting, encoding, mark):
    rows = rows_of(table, lambda cell: repr(cell).replace(".", mark) if isinstance(cell, float) else cell)
    text = as_csv(rows, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    assert cells(read(text.encode(encoding), options=ReadOptions(decimal=mark))) == table


@pytest.mark.parametrize(
    ("write", "n_examples"), [(as_json, 60), (as_json_lines, 60), (as_parquet, 60), (as_xlsx, 8)]
)
def test_typed_formats(write, n_examples):
    @settings(seeded, max_examples=n_examples)
    @given(tables())
    def round_trip(table):
        assert cells(read(write(rows_of(table)))) == table

    round_trip()


@seeded
@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=4), st.integers(0, 3), st.sampled_from([",.", ".,"])
)
def test_grouped_numbers_are_read_right_or_refused(digits, n_decimals, marks):
    numbers = [number / 10**n_decimals for number in digits]
    texts = [f"{number:,.{n_decimals}f}".translate(str.maketrans(",.", marks)) for number in numbers]
    content = as_csv([["id", "x"], *(["a", text] for text in texts)], delimiter=";")
    try:
        table = read(content, categorical=["x"])
    except InputError:
        table = read(content, categorical=["x"], options=ReadOptions(decimal=marks[1]))
    assert cells(table)["x"] == numbers


@pytest.mark.parametrize("write", [as_csv, as_json_lines, as_parquet])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(write):
    content = write()
    content = content.encode() if isinstance(content, str) else content

    @settings(seeded, max_examples=80)
    @given(
        st.integers(0, len(content)),
        st.integers(0, 3),
        st.binary(max_size=3) | st.sampled_from([b'"', b"\n"]),
    )
    def damage(position, n_removed, inserted):
        with contextlib.suppress(InputError):
            table = read(content[:position] + inserted + content[position + n_removed :])
            assert {len(values) for values in table.values.values()} <= {table.n_rows}

    damage()


@seeded
@given(tables())
def test_our_own_csv(table):
    table = {name.replace(";", ""): values for name, values in table.items() if ";" not in str(values)} or {
        "y": [1]
    }
    records = [dict(zip(table, row, strict=True)) | {"n": 0.5} for row in zip(*table.values(), strict=True)]
    written = read(write_csv(records), options=ReadOptions(delimiter=","))  # a | may be in every line
    assert cells(written) == table | {"n": [0.5] * len(records)}


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_written_text_cannot_start_a_formula(text):
    written = write_csv([{text: text}]).decode()
    assert list(csv.reader(io.StringIO(written, newline=""))) == [["'" + text]] * 2


def test_written_numbers_stay_numbers_and_nested_fields_become_columns():
    record = {"cluster": "-5", "note": "a;=1", "effects": {"intercept": -0.5}, "sd": float("nan")}
    assert write_csv([record]) == b"cluster,note,effects.intercept,sd\r\n-5,a;'=1,-0.5,\r\n"


@seeded
@given(st.lists(st.tuples(ids, st.floats(), st.floats(allow_nan=False), st.integers(0, 99)), min_size=1))
def test_arrays_are_written_with_every_digit(rows):
    names, first, second, counts = zip(*rows, strict=True)
    columns = {"id": [name.replace(";", "") for name in names], "a": np.array(first), "b": np.array(second)}
    written = write_csv_columns(columns | {"n": np.array(counts)}).decode()
    header, *lines = csv.reader(io.StringIO(written, newline=""))
    assert header == ["id", "a", "b", "n"]
    read_ids, a, b, n = zip(*lines, strict=True)
    assert (list(read_ids), tuple(map(int, n))) == (columns["id"], counts)
    np.testing.assert_array_equal(
        [[float(cell or "nan") for cell in cells] for cells in (a, b)], [first, second]
    )
