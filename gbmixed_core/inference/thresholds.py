"""The thresholds that a caller asks about, and the names of their columns."""

import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from gbmixed_core.data import Schema, label
from gbmixed_core.errors import InputError

PROBABILITY_ABOVE = "probability_above"


def read_thresholds(thresholds: Any) -> list[float]:
    """A list of distinct, finite numbers, from None, one number or several."""
    if thresholds is None:
        return []
    is_several = isinstance(thresholds, Iterable) and not isinstance(thresholds, str)
    given = list(thresholds) if is_several else [thresholds]
    for threshold in given:
        if isinstance(threshold, bool) or not (isinstance(threshold, Real) and math.isfinite(threshold)):
            detail = f"thresholds must be finite numbers in the target's units, not {threshold!r}."
            raise InputError(detail, "thresholds")
    values = [float(threshold) for threshold in given]
    if len(set(values)) < len(values):
        repeated = next(value for value in values if values.count(value) > 1)
        raise InputError(f"thresholds has {label(repeated)} twice. Give each once.", "thresholds")
    return values


def on_modelled_scale(schema: Schema, threshold: float) -> float:
    """Under the log transform every response is above a threshold that is not positive."""
    if schema.description.transform != "log":
        return threshold
    return math.log(threshold) if threshold > 0 else -np.inf


def probabilities_above(
    schema: Schema, probability_above: Callable[[float], np.ndarray], thresholds: Sequence[float]
) -> dict[str, np.ndarray]:
    """An answer's (n, thresholds) column, if any threshold was asked for."""
    chances = [probability_above(on_modelled_scale(schema, threshold)) for threshold in thresholds]
    return {PROBABILITY_ABOVE: np.array(chances).T} if chances else {}


def threshold_columns(thresholds: Sequence[float]) -> list[str]:
    """In a data frame or a CSV file."""
    return [f"{PROBABILITY_ABOVE}_{label(float(threshold))}" for threshold in thresholds]
