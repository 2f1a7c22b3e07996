"""The engine's results as data frames, and its warnings as Python's."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbmixed_core.errors import GBMixedWarning, InputError, did_you_mean
from gbmixed_core.mixed.inference import PROBABILITY_ABOVE, Result, Threshold, threshold_columns
from gbmixed_core.tables import Table
from gbmixed_core.tables.tables import table_columns

USERS_LINE = 3  # frames up the stack: `warn`, the estimator's method, and the line that called it


def warn(messages: Iterable[str], stacklevel: int = USERS_LINE) -> None:
    for message in messages:
        warnings.warn(message, GBMixedWarning, stacklevel=stacklevel)


def as_frame(
    result: Result, X: Table | None = None, thresholds: Sequence[Threshold] = (), include: Any = None
) -> pd.DataFrame:
    """Give the result's warnings, and its columns under X's index if X has one."""
    columns = {name: _null_as_nan(values) for name, values in result.columns.items()}
    if thresholds:
        columns.update(zip(threshold_columns(thresholds), columns.pop(PROBABILITY_ABOVE).T, strict=True))
    if X is not None and include is not None:
        columns.update(_included(X, include))
    warn(result.warnings, USERS_LINE + 1)
    return pd.DataFrame(columns, index=X.index if isinstance(X, pd.DataFrame) else None)


def _null_as_nan(values: Any) -> Any:
    """The engine gives a number that has no meaning as an array of None."""
    return values.astype(float) if isinstance(values, np.ndarray) and values.dtype == object else values


def _included(X: Table, include: Any) -> dict[str, Any]:
    names = include if isinstance(include, Iterable) and not isinstance(include, str) else [include]
    given, copied = table_columns(X), {}
    for name in map(str, names):
        if name not in given:
            raise InputError(
                f"include: X has no column {name!r}.{did_you_mean(name, list(given))}", "include"
            )
        copied[f"row.{name}"] = given[name].array if isinstance(given[name], pd.Series) else given[name]
    return copied
