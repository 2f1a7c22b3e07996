"""What a claim is made of."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from benchmarks import results

OURS = "GBMixed"
NOMINAL_COVERAGE = 90


class NotMeasuredError(Exception):
    """Some of the results that a claim needs have not been saved."""


class Panel(NamedTuple):
    """One panel of a dot plot."""

    title: str
    values: pd.DataFrame  # a row for each data set, and a column for each method
    is_ratio: bool  # if so, on a log axis with a line at 1; if not, it is coverage in per cent


class Claim(NamedTuple):
    panels: list[Panel]
    table: pd.DataFrame  # of text, with a named index


def measured(part: str, methods: Sequence[str], tasks: Sequence[str]) -> pd.DataFrame:
    """The saved records, if every method has some for every task."""
    saved = results.load(part, methods, tasks)
    if saved.empty or saved.groupby(["method", "task"]).ngroups < len(methods) * len(tasks):
        raise NotMeasuredError(f"run `python -m benchmarks {part}` first.")
    return saved


def as_text(values: pd.Series | pd.DataFrame, digits: int) -> pd.Series | pd.DataFrame:
    return values.map(f"{{:z.{digits}f}}".format, na_action="ignore")
