"""A table of answers, light enough for a one-row request, and the thresholds whose chances it gives."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding
from gbmixed_core.tables import Schema, label, read_value

_PROBABILITY_ABOVE = "probability_above"


Threshold = float | str  # a number in the target's units, or the name of a level


@dataclass(frozen=True)
class Result:
    """A table by columns, with the findings that go with it."""

    columns: Mapping[str, Any]  # arrays or lists of one length
    findings: Sequence[Finding] = ()
    thresholds: Sequence[Threshold] = ()  # of the column `probability_above`, which is (n, thresholds)

    def records(self) -> list[dict[str, Any]]:
        """A dictionary of plain Python values for each row."""
        lists = [
            cells.tolist() if isinstance(cells, np.ndarray) else cells for cells in self.columns.values()
        ]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*lists, strict=True)]

    def flat_columns(self) -> dict[str, Any]:
        """With a column for each threshold, as a data frame or a CSV file has."""
        columns = dict(self.columns)
        if self.thresholds:
            names = [f"{_PROBABILITY_ABOVE}_{label(threshold)}" for threshold in self.thresholds]
            columns.update(zip(names, columns.pop(_PROBABILITY_ABOVE).T, strict=True))
        return columns


def read_thresholds(schema: Schema, thresholds: Any) -> list[Threshold]:
    """The caller's thresholds, which may be None, one or several, as a checked list."""
    if thresholds is None:
        return []
    if isinstance(thresholds, np.ndarray):  # which may hold one number, and have no axis to iterate over
        thresholds = np.atleast_1d(thresholds)
    is_several = isinstance(thresholds, Iterable) and not isinstance(thresholds, str)
    given = list(thresholds) if is_several else [thresholds]
    read = _read_number if schema.description.levels is None else _read_level
    values = [read(schema, threshold) for threshold in given]
    if len(set(values)) < len(values):
        repeated = next(value for value in values if values.count(value) > 1)
        raise InputError(f"thresholds has {label(repeated)} twice. Give each once.", "thresholds")
    return values


def _read_number(schema: Schema, threshold: Any) -> Threshold:
    if isinstance(threshold, bool) or not (isinstance(threshold, Real) and math.isfinite(threshold)):
        detail = f"thresholds must be finite numbers in the target's units, not {threshold!r}."
        raise InputError(detail, "thresholds")
    return float(threshold)


def _read_level(schema: Schema, threshold: Any) -> Threshold:
    column = schema.target_column
    if (level := read_value(threshold, column, "target")) not in column.levels:
        levels = ", ".join(map(repr, column.levels))
        detail = f"thresholds must be levels of {schema.target!r}, which are {levels}, not {threshold!r}."
        raise InputError(detail, "thresholds")
    return str(level)


def on_modelled_scale(schema: Schema, threshold: Threshold) -> float:
    """A threshold that `read_thresholds` gave, after any transform. A level becomes its rank."""
    if isinstance(threshold, str):
        return schema.target_column.levels.index(threshold)
    return schema.description.on_modelled_scale(threshold)


def probabilities_above(
    schema: Schema, probability_above: Callable[[float], np.ndarray], thresholds: Sequence[Threshold]
) -> dict[str, np.ndarray]:
    """An answer's (n, thresholds) column, if any threshold was asked for."""
    chances = [probability_above(on_modelled_scale(schema, threshold)) for threshold in thresholds]
    return {_PROBABILITY_ABOVE: np.array(chances).T} if chances else {}
