"""A table as the user gives it: its columns, its target and its cluster ids."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gbmixed_core.errors import InputError, did_you_mean

from .cells import as_cells, cluster_id, distinct, largest_exact
from .columns import Cells, cell_error

Table: TypeAlias = pd.DataFrame | Mapping[str, Any]


def table_columns(table: Table) -> Mapping[str, Any]:
    if isinstance(table, Mapping):
        return table
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"X must be a data frame with named columns, not {type(table).__name__}.", "X")
    names = [str(name) for name in table.columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns are named {repeated!r}. Rename or drop one.", column=repeated)
    return {name: values for name, (_, values) in zip(names, table.items(), strict=True)}


def target_cells(values: Any) -> Cells:
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = np.asarray(values)[:, 0]
    if not hasattr(values, "__len__") or isinstance(values, str) or getattr(values, "ndim", 1) != 1:
        raise InputError("y must be one column of numbers, with a value for each row.", "y")
    return as_cells(values)


def count_rows(given: Mapping[str, Any]) -> int:
    try:
        lengths = set(map(len, given.values()))
    except TypeError:
        raise InputError("Each column of X must be a list of values, also for one row.", "X") from None
    if len(lengths) > 1:
        raise InputError(f"The columns differ in length, from {min(lengths)} to {max(lengths)} rows.")
    return max(lengths, default=0)


def encode_ids(name: str, cells: Cells) -> tuple[list[str | None], np.ndarray]:
    values, index = distinct(cells)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
        ids: list[str | None] = list(map(str, np.array(values, dtype=cells.dtype).tolist()))
    else:
        ids = [cluster_id(value) for value in values]
        if rounded := [k for k, value in enumerate(values) if _may_be_rounded(value)]:
            rule = "is a float too large to hold an id's every digit. Give ids as integers or text"
            raise cell_error(name, cells, np.flatnonzero(np.isin(index, rounded)), rule)
    places: dict[str | None, int] = {}
    codes = np.array([places.setdefault(one, len(places)) for one in ids], dtype=np.intp)
    return list(places), codes[index]


def _may_be_rounded(value: Any) -> bool:
    return isinstance(value, float | np.floating) and abs(float(value)) > largest_exact(type(value))


def absent_cluster_warnings(cluster: str, unused: Sequence[str], index: Sequence[Any] = ()) -> list[str]:
    """Leaving the ids out is allowed, so only what looks like a slip is worth a warning."""
    hint = " It is in the index: use reset_index()." if cluster in index else did_you_mean(cluster, unused)
    return [f"There is no column {cluster!r}, so every row is a new cluster.{hint}"] if hint else []


def rows_named(rows: Sequence[int] | np.ndarray) -> str:
    return f"row {rows[0] + 1}" if len(rows) == 1 else f"{len(rows)} rows (first: row {rows[0] + 1})"
