"""What a fitted model may hold of its table: no text and no exact value that only a few clusters have."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from .column import Column, by_name
from .values import Values, distinct, label, plain_spelling

FEWEST_CLUSTERS = 5  # that must share a text or a value for it to be no one's own
# Rounding parts a spread into no more than so many steps. A range that is only shown can have fewer.
_STEPS, _STEPS_OF_SHOWN_RANGE = 50, 10
_SAME_VALUE = 1e-12  # relative. The mean of equal values differs from them by no more
_TRUTH_WORDS = ("true", "false", "yes", "no")


def are_many(clusters: np.ndarray) -> bool:
    """Whether rows with these cluster numbers come from enough clusters."""
    for _ in range(FEWEST_CLUSTERS - 1):
        clusters = clusters[clusters != clusters[0]] if len(clusters) else clusters
    return len(clusters) > 0


def may_be_personal(level: str) -> bool:
    return level.casefold() not in _TRUTH_WORDS


def without_rare_levels(column: Column, codes: np.ndarray, clusters: np.ndarray) -> tuple[Column, np.ndarray]:
    """A category without the levels that few clusters share, and its new codes, with NaN for those."""
    n_levels, is_known = len(column.levels), ~np.isnan(codes)
    known = codes[is_known].astype(np.int64)
    n_clusters = np.bincount(np.unique(clusters[is_known] * n_levels + known) % n_levels, minlength=n_levels)
    is_kept = (n_clusters >= FEWEST_CLUSTERS) | [not may_be_personal(level) for level in column.levels]
    if is_kept.all():
        return column, codes
    recoded = codes.copy()
    recoded[is_known] = np.where(is_kept, is_kept.cumsum() - 1, np.nan)[known]
    levels = tuple(level for level, keeps in zip(column.levels, is_kept, strict=True) if keeps)
    return replace(column, levels=levels, has_gaps=True, has_rare_levels=True), recoded


def with_levels_erased(column: Column, erased: Collection[str]) -> Column:
    """The column without these texts, as levels or as value labels. The other levels keep their codes."""
    levels = (_placeholder(code) if level in erased else level for code, level in enumerate(column.levels))
    value_labels = {code: text for code, text in column.value_labels.items() if text not in erased}
    return replace(column, levels=tuple(levels), value_labels=value_labels)


def without_labels_of_rare_levels(column: Column, values: Values) -> Column:
    """Without the labels of those `values` that the column did not keep. One can be a patient's name."""
    labels = column.value_labels.values()
    if not (labels and column.has_rare_levels):
        return column
    of_values = texts_among(labels, distinct(values)[0])
    return with_levels_erased(column, of_values - texts_among(labels, column.levels))


def texts_among(texts: Iterable[str], values: Iterable[object]) -> set[str]:
    """The texts that some value is, in any spelling."""
    found = Column("", "category", tuple(filter(None, map(label, set(values)))))
    return {
        text for text in texts if found.code(text) is not None or found.code(plain_spelling(text)) is not None
    }


def named_levels(column: Column) -> dict[int, str]:
    """The levels that have not been erased, by their codes."""
    codes = {level: code for code, level in enumerate(column.levels) if level != _placeholder(code)}
    return {codes[level]: level for level in by_name(codes)}


def _placeholder(code: int) -> str:
    return f"(erased {code + 1})"


def with_rounded_range(column: Column, values: np.ndarray, clusters: np.ndarray, is_time: bool) -> Column:
    if column.low is None or column.high is None:
        return column
    n_steps = _STEPS if is_time else _STEPS_OF_SHOWN_RANGE
    low, high = rounded_range(column.low, column.high, values, clusters, n_steps)
    has_clock = column.kind == "date" and (column.low % 1 or column.high % 1)
    if has_clock and not (low % 1 or high % 1):  # a form asks for the time of day if an end shows one
        high += 0.5
    return replace(column, low=low, high=high)


def with_target_range(column: Column, values: np.ndarray, clusters: np.ndarray) -> Column:
    """The target's record with the range of these values, unless it has levels."""
    return column if column.levels else with_rounded_range(column.seen_in(values), values, clusters, False)


def rounded_range(
    low: float, high: float, values: np.ndarray, clusters: np.ndarray, n_steps: int = _STEPS
) -> tuple[float, float]:
    """The range, with each end that few clusters have moved outwards to the next round number."""
    finite = [end for end in (low, high) if math.isfinite(end)] or [0.0]
    step = round_step(max(finite) - min(finite) or abs(finite[0]), n_steps)
    if all(end % 1 == 0 for end in finite):
        step = max(step, 1.0)

    def moved(end: float, direction: int) -> float:
        if end == 0 or not math.isfinite(end) or are_many(clusters[values == end]):
            return end
        return _multiple(direction * (math.floor(direction * end / step + 1e-9) + 1), step)

    return moved(low, -1), moved(high, 1)


def rounded_points(
    points: np.ndarray, values: np.ndarray, clusters: np.ndarray, rows: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """Points among a column's values, with each that is the value of only a few clusters rounded.

    `rows` may leave out those that cannot have such a value. A point far out is rounded more coarsely.
    """
    rounded, suspects, owners = points.copy(), values[rows], clusters[rows]
    quartiles = None
    for k, point in enumerate(points.tolist()):
        sharing = owners[np.abs(suspects - point) <= _SAME_VALUE * abs(point)]
        if len(sharing) and not are_many(sharing):
            quartiles = np.nanquantile(values, [0.25, 0.5, 0.75]) if quartiles is None else quartiles
            step = round_step(max(quartiles[2] - quartiles[0], abs(point - quartiles[1])), _STEPS)
            rounded[k] = _multiple(round(point / step), step)
    return rounded


def round_step(spread: float, n_steps: int) -> float:
    """The least of 1, 2 or 5 times a power of ten that parts the spread into no more than so many steps."""
    least = max(spread / n_steps, 1e-300) if spread else 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _multiple(count: int, step: float) -> float:
    """Without the binary noise of a product such as 3 × 0.1, and never −0."""
    return float(f"{count * step:.15g}") + 0.0
