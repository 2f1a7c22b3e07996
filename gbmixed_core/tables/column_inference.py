"""From a training column's cells to its `Column`: its kind, and its levels or its range."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError

from . import cells as cell
from .columns import Cells, Column, cell_error, fold_level
from .frame_profile import FrameProfile
from .kinds import decide_kind
from .units import may_be_amount, shared_unit, without_unit
from .visit_labels import time_unit, visit_time

_TYPED = "fiumM"  # NumPy's kinds of dtype for numbers, durations and dates


def infer_column(name: str, cells: Cells, categorical: bool, is_time: bool = False) -> Column:
    """Decide a training column's kind, and its levels or its range. `categorical` makes it a category."""
    if not categorical and isinstance(cells, np.ndarray) and cells.dtype.kind in _TYPED:
        return with_range(Column(name, "date" if cells.dtype.kind == "M" else "number"), cells)
    values, index = cell.distinct(cells)
    counts = np.bincount(index)
    if not categorical:
        if nested := [k for k, value in enumerate(values) if isinstance(value, list | dict | tuple | set)]:
            raise cell_error(name, cells, np.flatnonzero(np.isin(index, nested)), "is not a single value")
        present = [value for value in values if not cell.is_missing(value)]
        if column := (is_time and _visits(name, present)) or _amounts(name, present):
            return with_range(column, cells)
        kind = decide_kind(FrameProfile(values, counts))
        if kind == "number" or kind == "date":  # to a model, true and false are two categories
            return with_range(Column(name, kind), cells)
    return Column(name, "category", _levels(values, counts), has_gaps=any(map(cell.is_missing, values)))


def with_range(column: Column, cells: Cells) -> Column:
    floats = column.floats(cells)
    seen = floats[np.isfinite(floats)]
    low, high = (float(seen.min()), float(seen.max())) if len(seen) else (None, None)
    return replace(column, low=low, high=high, has_gaps=len(seen) < len(floats))


def _visits(name: str, values: list[Any]) -> Column | None:
    """The column as a time, if its text is the names of visits, such as "Week 4"."""
    texts = [value for value in values if isinstance(value, str) and not cell.readable(cell.number, value)]
    labels = sorted(set(texts))
    unit = time_unit(labels)
    if unit is None:
        return None
    if unknown := [label for label in labels if visit_time(label, unit) is None]:
        raise InputError(
            f"time: column {name!r} holds the names of visits, but {unknown[0]!r} names no {unit}. "
            "Replace the names with numbers.",
            "time",
            column=name,
        )
    return Column(name, "number", time_unit=unit)


def _amounts(name: str, values: list[Any]) -> Column | None:
    """The column as numbers, if every value is a number with one same unit, such as "12 mg"."""
    if not values or not may_be_amount(str(values[0])):
        return None
    unit = shared_unit(set(map(str, values)))
    if unit is None or not all(cell.readable(cell.number, without_unit(text, unit)) for text in values):
        return None
    return Column(name, "number", unit=unit)


def _levels(values: list[Any], occurrences: np.ndarray) -> tuple[str, ...]:
    """The sorted labels. Of the spellings of one category, the commonest stands for all."""
    counts: dict[str, int] = {}
    for value, count in zip(values, occurrences.tolist(), strict=True):
        if (name := cell.label(value)) is not None:
            counts[name] = counts.get(name, 0) + count
    rarest_first = sorted(counts, key=lambda name: (counts[name], -len(name), name))
    spelling = {fold_level(name): name for name in rarest_first}  # a commoner one overwrites a rarer
    if all(cell.readable(cell.number, name) for name in spelling.values()):
        return tuple(sorted(spelling.values(), key=lambda name: (float(name), name)))
    return tuple(sorted(spelling.values(), key=str.casefold))
