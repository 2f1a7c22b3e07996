"""A table as the user gives it: its columns and its target."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoFrame

from gbmixed_core.errors import InputError

from .cells import as_cells
from .columns import Cells

Table: TypeAlias = pd.DataFrame | Mapping[str, Any] | IntoFrame

_TEXT = frozenset([str, bytes, np.str_])


def table_columns(table: Table) -> Mapping[str, Any]:
    """The columns of a mapping, or of a data frame of any library that narwhals knows, by name."""
    if isinstance(table, Mapping):
        return table
    if isinstance(table, pd.DataFrame):
        return _pandas_columns(table)
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(f"X must be a data frame with named columns, not {type(table).__name__}.", "X")
    return {name: _from_narwhals(frame[name]) for name in frame.columns}


def _pandas_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    names = [str(name) for name in table.columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.", column=repeated)
    return {name: values for name, (_, values) in zip(names, table.items(), strict=True)}


def _from_narwhals(series: nw.Series) -> Cells | pd.Series:
    """A column of polars, or of another library that narwhals knows, as pandas would hold it."""
    dtype = series.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Series(series.to_list(), dtype=pd.CategoricalDtype(dtype.categories, ordered=True))
    if dtype == nw.Categorical:
        return pd.Series(series.to_list(), dtype="category")
    # NumPy would turn integers with gaps into floats, which cannot hold a long id.
    if dtype.is_float() or dtype.is_temporal() or (dtype.is_integer() and not series.null_count()):
        return series.to_numpy()
    return series.to_list()


def target_column(values: Any) -> Any:
    """y as one column, of a type that keeps the order of a categorical."""
    if isinstance(values, pd.DataFrame | np.ndarray):
        if values.shape[1:] == (1,):
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    elif isinstance(values, pd.Categorical):
        values = pd.Series(values)
    elif not isinstance(values, pd.Series | list):
        other = nw.from_native(values, pass_through=True, allow_series=True)
        if isinstance(other, nw.DataFrame):
            values = other.to_numpy() if other.shape[1] > 1 else _from_narwhals(other[:, 0])
        elif isinstance(other, nw.Series):
            values = _from_narwhals(other)
    if not hasattr(values, "__len__") or isinstance(values, str) or getattr(values, "ndim", 1) != 1:
        raise InputError("y must be one column of numbers, with a value for each row.", "y")
    return values


def target_cells(values: Any) -> Cells:
    return as_cells(target_column(values))


def count_rows(given: Mapping[str, Any]) -> int:
    """The length that all the columns share. Anything else is an InputError."""
    try:
        lengths = set(map(len, given.values()))
    except TypeError:
        raise _single_value_error(given) from None
    # A text's characters would pass for rows, which is harmless only if there is one of each.
    if lengths != {1} and not _TEXT.isdisjoint(map(type, given.values())):
        raise _single_value_error(given)
    if len(lengths) > 1:
        shortest, *_, longest = sorted(given, key=lambda name: len(given[name]))
        raise InputError(
            f"The columns differ in length, from {min(lengths)} in {shortest!r} to {max(lengths)} in "
            f"{longest!r}. Give each a value for every row."
        )
    return max(lengths, default=0)


def _single_value_error(given: Mapping[str, Any]) -> InputError:
    name = next(name for name, cells in given.items() if _is_single_value(cells))
    detail = f"Column {name!r} is a single value, but must be a list of values, also for one row."
    return InputError(detail, "X", column=name)


def _is_single_value(cells: Any) -> bool:
    try:
        len(cells)
    except TypeError:
        return True
    return type(cells) in _TEXT


def take_cells(column: Any, rows: np.ndarray) -> Cells:
    cells = as_cells(column)
    return cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows.tolist()]


def index_warnings(table: Table, target_values: Any) -> list[str]:
    """Warn if y has the index of X in another order.

    pandas users expect the two to be aligned by their indexes, while scikit-learn goes by position.
    """
    if not (isinstance(table, pd.DataFrame) and isinstance(target_values, pd.Series | pd.DataFrame)):
        return []
    of_x, of_y = table.index, target_values.index
    if len(of_x) != len(of_y) or of_x.equals(of_y) or not of_y.isin(of_x).all():
        return []
    return [
        "y has the index of X in another order, but rows are matched by position. If the index is right, "
        "give y.loc[X.index]."
    ]
