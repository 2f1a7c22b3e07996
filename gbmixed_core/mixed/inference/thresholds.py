"""The thresholds that a caller asks about, and the names of their columns."""

import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.tables import Schema, label

PROBABILITY_ABOVE = "probability_above"


Threshold = float | str  # a number in the target's units, or the name of a level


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
    column = schema.target_levels
    if (rank := column.code(threshold)) is None:
        levels = ", ".join(map(repr, column.levels))
        detail = f"thresholds must be levels of {schema.target!r}, which are {levels}, not {threshold!r}."
        raise InputError(detail, "thresholds")
    return column.levels[rank]


def on_modelled_scale(schema: Schema, threshold: Threshold) -> float:
    """A threshold that `read_thresholds` gave, after any transform. A level becomes its rank."""
    if isinstance(threshold, str):
        return schema.target_levels.levels.index(threshold)
    return schema.description.on_modelled_scale(threshold)


def probabilities_above(
    schema: Schema, probability_above: Callable[[float], np.ndarray], thresholds: Sequence[Threshold]
) -> dict[str, np.ndarray]:
    """An answer's (n, thresholds) column, if any threshold was asked for."""
    chances = [probability_above(on_modelled_scale(schema, threshold)) for threshold in thresholds]
    return {PROBABILITY_ABOVE: np.array(chances).T} if chances else {}


def threshold_columns(thresholds: Sequence[Threshold]) -> list[str]:
    """The name of each threshold's column in a data frame or a CSV file."""
    return [f"{PROBABILITY_ABOVE}_{label(threshold)}" for threshold in thresholds]
