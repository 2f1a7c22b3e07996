"""New visits with a value so far outside all of training that it is likelier a slip than a reading."""

from collections.abc import Iterator

import numpy as np

from gbmixed_core.findings import Finding, listed, question
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import Column, Rows, Target
from gbmixed_core.tables.schema import ENTRY
from gbmixed_core.tables.values import looks_like_code

from .screening import doubtful_visits

EXTREME_VISIT = "extreme_visit"

_RANGES = 1.5  # beyond the range of training, as a difference or as a ratio
_TIMES_HIGHEST = 5  # which the long tail of a laboratory value or a count may reach
# A cluster may be followed for far longer than any was in training.
_RANGES_OF_TIME, _DAYS_OF_DATES = 100, 25 * 365
_VALUES_NAMED = 3


def extreme_visits(
    model: MixedModel, rows: Rows, target: Target, is_surprising: np.ndarray
) -> Iterator[Finding]:
    """A question for each column with such values. `is_surprising` marks responses far from forecast.

    A value that the forecast bears out, as after years of growth, is real however far it lies.
    """
    schema, y = model.schema, model.schema.decode_target(target.values)
    of_inputs = [
        (column, values, _is_extreme_input(column, values, position in schema.clocks, is_surprising))
        for position, (column, values) in enumerate(zip(schema.columns, rows.x, strict=True))
        if column.low is not None and column.name != ENTRY
    ]
    is_explained = np.any([is_extreme for *_, is_extreme in of_inputs], axis=0)
    is_far = _is_far(schema.target_column, y) & is_surprising
    is_far |= doubtful_visits(model, rows.x, target.values) & ~is_explained
    for column, values, is_extreme in [(schema.target_column, y, is_far), *of_inputs]:
        if len(found := np.flatnonzero(is_extreme)):
            words = (
                "Column {column} holds {shown} in {rows}, far outside all of training{seen}. Is that right?"
            )
            shown = listed([_shown(column, value) for value in values[found[:_VALUES_NAMED]]])
            ends = [_shown(column, end) for end in (column.low, column.high) if end is not None]
            seen = f", which ran from {' to '.join(ends)}" if ends else ""
            as_is = "Yes, store it"
            yield question(EXTREME_VISIT, words, column.name, found, shown=shown, seen=seen, as_is=as_is)


def _is_extreme_input(
    column: Column, values: np.ndarray, is_clock: bool, is_surprising: np.ndarray
) -> np.ndarray:
    low, high = column.low or 0.0, column.high or 0.0
    if column.kind == "date" or is_clock:
        extent = high - low or max(abs(high), 1.0)
        reach = _DAYS_OF_DATES + extent if column.kind == "date" else _RANGES_OF_TIME * extent
        return (values < low - reach) | (values > high + reach)
    is_far = _is_far(column, values)
    is_far[is_far] = is_surprising[is_far] | np.array(list(map(_is_long_code, values[is_far])), bool)
    return is_far


def _is_long_code(value: float) -> bool:
    return abs(value) > 9 and looks_like_code(value)


def _is_far(column: Column, values: np.ndarray) -> np.ndarray:
    low, high = column.low, column.high
    if low is None or high is None or low == high:
        return np.zeros(len(values), bool)
    lowest, highest = low - _RANGES * (high - low), high + _RANGES * (high - low)
    if low >= 0:
        shrinkage = (low / high) ** _RANGES
        lowest = max(lowest, low * shrinkage)
        highest = max(highest, high / max(shrinkage, 1 / _TIMES_HIGHEST))
    return (values < lowest) | (values > highest)


def _shown(column: Column, value: float) -> str:
    return str(column.decode(value)) if column.kind == "date" else f"{value:g}"
