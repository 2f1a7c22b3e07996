"""A data frame, or a mapping of columns, as a `Grid`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from narwhals.stable.v2.typing import IntoFrame

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, question

from .grid import Cells, Codebook, Grid
from .values import label

Frame: TypeAlias = pd.DataFrame | Mapping[str, Any] | IntoFrame


def grid_of(X: Frame, y: Any = None, target: str | None = None) -> Grid:
    """The columns of X and, if a `target` is named, y as that column."""
    columns = dict(frame_columns(X))
    n_rows = len(X) if isinstance(X, pd.DataFrame) else _count_rows(columns)
    if target is not None:
        columns[target] = one_column(y)
        if len(columns[target]) != n_rows:
            raise InputError(f"X has {n_rows} rows, but y has {len(columns[target])} values.", "y")
    return Grid(
        list(columns),
        list(map(_cells, columns.values())),
        n_rows,
        codebooks={name: book for name, column in columns.items() if (book := _codebook(column))},
        findings=index_questions(X, y),
        index_names=X.index.names if isinstance(X, pd.DataFrame) else (),
    )


def frame_columns(X: Frame) -> Mapping[str, Any]:
    """The columns of a mapping, or of a data frame of any library that narwhals knows, by name."""
    if isinstance(X, Mapping):
        return {str(name): column for name, column in X.items()}
    if isinstance(X, pd.DataFrame):
        names = [str(name) for name in X.columns]
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.", column=repeated)
        return {name: values for name, (_, values) in zip(names, X.items(), strict=True)}
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(f"X must be a data frame with named columns, not {type(X).__name__}.", "X")
    return {name: _from_narwhals(frame[name]) for name in frame.columns}


def one_column(y: Any) -> Any:
    """y as one column, of a type that keeps the order of a categorical."""
    if isinstance(y, pd.DataFrame | np.ndarray):
        if y.shape[1:] == (1,):
            y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y[:, 0]
    elif not isinstance(y, pd.Series | pd.Categorical | list):
        other = nw.from_native(y, pass_through=True, allow_series=True)
        if isinstance(other, nw.DataFrame):
            y = other.to_numpy() if other.shape[1] > 1 else _from_narwhals(other[:, 0])
        elif isinstance(other, nw.Series):
            y = _from_narwhals(other)
    if not hasattr(y, "__len__") or isinstance(y, str) or getattr(y, "ndim", 1) != 1:
        raise InputError("y must be one column of numbers, with a value for each row.", "y")
    return y


def _from_narwhals(series: nw.Series) -> Any:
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


def _cells(column: Any) -> Cells:
    """Numbers, dates and text as Arrow holds them, durations in days, and anything else as a list."""
    if not hasattr(column, "dtype") or getattr(column, "ndim", 1) != 1:
        return list(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    # Nullable integers must not pass through floats.
    array = np.asarray(column) if isinstance(column.dtype, np.dtype) else column.to_numpy(dtype=object)
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "D")
    if len(array) == 1 and array.dtype in (np.int64, np.float64, object):  # for `read_plain`
        return array.tolist()
    if array.dtype.kind in "iu" or array.dtype in (np.float32, np.float64):
        return pa.chunked_array([array])
    if array.dtype.kind == "M":
        dates = array.astype("datetime64[D]")
        has_clock = ((dates != array) & ~np.isnat(array)).any()
        return pa.chunked_array([pa.array(array.astype("datetime64[us]") if has_clock else dates)])
    with suppress(pa.ArrowException):
        return pa.chunked_array([pa.array(array, pa.large_string(), from_pandas=True)])
    return array.tolist()


def period_starts(counts: pa.ChunkedArray, frequency: str, name: str) -> pa.ChunkedArray:
    """The first instant of each pandas Period, from the counts as which a file stores them."""
    try:
        periods = pd.PeriodIndex.from_ordinals(counts.fill_null(pd.NaT.value).to_numpy(), freq=frequency)
        return pa.chunked_array([pa.array(periods.to_timestamp())])
    except (ValueError, OverflowError) as error:
        raise InputError(f"Column {name!r} holds periods that are no dates.", column=name) from error


def _codebook(column: Any) -> Codebook | None:
    if not isinstance(dtype := getattr(column, "dtype", None), pd.CategoricalDtype):
        return None
    return Codebook(is_category=True, order=[str(label(one)) for one in dtype.categories if dtype.ordered])


def _count_rows(columns: Mapping[str, Any]) -> int:
    """The length that all the columns share. Anything else is an InputError."""
    for name, cells in columns.items():
        if isinstance(cells, str | bytes) or not hasattr(cells, "__len__") or getattr(cells, "ndim", 1) == 0:
            detail = f"Column {name!r} is a single value, but must be a list of values, also for one row."
            raise InputError(detail, "X", column=name)
    lengths = set(map(len, columns.values()))
    if len(lengths) > 1:
        shortest, *_, longest = sorted(columns, key=lambda name: len(columns[name]))
        raise InputError(
            f"The columns differ in length, from {min(lengths)} in {shortest!r} to {max(lengths)} in "
            f"{longest!r}. Give each a value for every row."
        )
    return max(lengths, default=0)


def index_questions(X: Frame, y: Any) -> list[Finding]:
    """pandas users expect X and y to be aligned by their indexes, while scikit-learn goes by position."""
    if not (isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)):
        return []
    if X.index.equals(y.index) or not y.index.isin(X.index).all():
        return []
    words = (
        "y has the index of X in another order. Should rows be matched by their index? Then give "
        "y.loc[X.index]."
    )
    return [question("index_order", words, as_is="Match them by position")]
