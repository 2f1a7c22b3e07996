"""The engine's results as data frames, and its warnings as Python's."""

import warnings
from collections.abc import Iterable

import pandas as pd

from gbmixed_core.data import Table
from gbmixed_core.errors import GBMixedWarning
from gbmixed_core.inference import Result

_USERS_LINE = 3  # frames up the stack: `warn`, the estimator's method, and the line that called it


def warn(messages: Iterable[str], stacklevel: int = _USERS_LINE) -> None:
    for message in messages:
        warnings.warn(message, GBMixedWarning, stacklevel=stacklevel)


def as_frame(result: Result, X: Table | None = None) -> pd.DataFrame:
    """Give the result's warnings, and its columns under X's index if X has one."""
    warn(result.warnings, _USERS_LINE + 1)
    return pd.DataFrame(result.columns, index=X.index if isinstance(X, pd.DataFrame) else None)
