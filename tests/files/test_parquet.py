"""Parquet as Spark and pandas write it."""

from datetime import datetime

import pandas as pd
import pyarrow as pa
import pytest

from gbmixed_core.tables import Codebook
from tests.files.sheets import cells, grid_of, parquet_of, read, warnings


def test_int96_dates_reach_beyond_the_range_of_nanoseconds():
    moments = [datetime(9999, 12, 31), datetime(1600, 1, 1), datetime(2024, 1, 31, 8, 30, 0, 250), None]
    assert cells(read(parquet_of({"end": moments}, use_deprecated_int96_timestamps=True))) == {"end": moments}


@pytest.mark.parametrize("values", [[1.5, 2.5], ["x", "y"]])
def test_a_column_may_be_named_like_the_field_of_a_struct(values):
    columns = {"a": [{"b": "p", "c": [1]}, {"b": "q", "c": []}], "a.b": values, "y": [3, 4]}
    table = read(parquet_of(columns))
    assert cells(table) == {"a.b": values, "y": [3, 4]}
    assert [warning[:23] for warning in warnings(table)] == ["Column 'a' was left out"]


def test_a_pandas_categorical_of_integers_is_declared_a_category():
    frame = pd.DataFrame({"site": pd.Categorical([3, 7, None]), "arm": pd.Categorical(list("aba")), "n": 1})
    grid = grid_of(parquet_of(pa.Table.from_pandas(frame)))
    assert grid.codebooks == {"site": Codebook(is_category=True)}
    assert grid.cells[0].to_pylist() == [3, 7, None]


@pytest.mark.parametrize("note", ["{", "[]", '{"columns": [1]}', b"\xff"])
def test_a_broken_note_from_pandas_is_ignored(note):
    assert cells(read(parquet_of(pa.table({"y": [1, 2]}, metadata={"pandas": note})))) == {"y": [1, 2]}
