"""Values that are no measurements: codes for a missing one, and a few that are in another unit.

Skewed data thin out gradually, however long their tail. These lie beyond a wide, empty gap.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Finding, listed, note
from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.moments import group_means
from gbmixed_core.tables.privacy import are_many
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema

from .sample import numbered

_CODE = re.compile(r"-[1-9]|-?(?:9+\d|8{2,}|7{2,}|6{3,})(?:\.9+)?")
_NINES = (99, 999, 9_999, 99_999)
_MOST_CODES = 5  # at each end
# A gap is measured in ranges of the other values.
_GAP_OF_REPEATED_CODE, _GAP_OF_REPEATED_VALUE, _GAP_OF_SINGLE_CODE = 0.5, 1.0, 2.0
_GAP_IN_LOGS, _GAP_IN_UNITS = 1.0, 3.0
_GAP_BELOW_ZERO_IN_STEPS = 5
_MIN_REPEATS = 3
_SPIKE = 5  # times as many rows as any value near it has
_SMALLEST_CEILING_GAP = 1.1  # a scale may end at 99, with the values below running up to it
_MOST_STRAY = 0.25  # of the rows
_SMALLEST_FACTOR = 1.5  # between two units
_GAP_IN_CLUSTER, _GAP_IN_CLUSTER_IF_ALONE = 2.0, 4.0  # times the next largest departure
_USUAL_QUANTILE = 0.95  # of the other rows' distances from their medians
_VALUES_NAMED = 3


class MissingCodes(NamedTuple):
    findings: list[Finding]
    in_target: list[float]
    by_feature: dict[str, list[float]]


def missing_codes(schema: Schema, rows: Rows, target: np.ndarray, features: Sequence[str]) -> MissingCodes:
    """Find values such as 999 or −1, in the target and the features, that may stand for a missing one."""
    numbers = {c.name: x for c, x in zip(schema.columns, rows.x, strict=True) if c.kind == "number"}
    in_target = _codes(target, is_target=True)
    suspects = [(schema.target, target, in_target)]
    for name in features:
        column = schema.column(name)
        if name in numbers and (_looks_like_code(column.low) or _looks_like_code(column.high)):
            suspects.append((name, numbers[name], _codes(numbers[name], is_target=False)))
    codes_of = {name: codes for name, _, codes in suspects}

    def is_real_elsewhere(code: float) -> bool:
        others = [*numbers.items(), (schema.target, target)]
        return any(code not in codes_of.get(name, ()) and (values == code).any() for name, values in others)

    findings = [
        _code_finding(name, values, rows.codes, codes, can_be_listed=not any(map(is_real_elsewhere, codes)))
        for name, values, codes in suspects
        if codes
    ]
    return MissingCodes(findings, in_target, {name: codes for name, _, codes in suspects[1:]})


def _looks_like_code(value: float | None) -> bool:
    return value is not None and _CODE.fullmatch(f"{value:.15g}") is not None


def _codes(values: np.ndarray, is_target: bool) -> list[float]:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # Values that could be codes are set aside at both ends, and taken back from the inside while they fit in.
    first, last = 0, len(distinct) - 1
    while first < min(_MOST_CODES, last - 1) and _looks_like_code(distinct[first]):
        first += 1
    while last > max(len(distinct) - 1 - _MOST_CODES, first + 1) and _looks_like_code(distinct[last]):
        last -= 1
    while first > 0 and not _is_apart(distinct[first - 1], counts[first - 1], distinct[first : last + 1]):
        first -= 1
    while last < len(distinct) - 1 and not _is_apart(
        distinct[last + 1], counts[last + 1], distinct[first : last + 1]
    ):
        last += 1
    codes = [*distinct[:first], *distinct[last + 1 :]]
    if is_target:
        codes += _repeated_codes(distinct[first : last + 1], counts[first : last + 1])
    return sorted(map(float, codes))


def _is_apart(code: float, count: int, others: np.ndarray) -> bool:
    """Whether a value that occurs `count` times is as far from the sorted, distinct `others` as a code."""
    gap, extent = max(others[0] - code, code - others[-1]), others[-1] - others[0]
    if count == 1 or len(others) <= FEW_LEVELS:
        return bool(gap > _GAP_OF_SINGLE_CODE * extent)
    if code < 0 <= others[0]:  # -1 may be the next step of a scale
        step = np.median(np.diff(others[:FEW_LEVELS]))
        return bool(
            code <= -9 or gap >= _GAP_BELOW_ZERO_IN_STEPS * step or gap > _GAP_OF_REPEATED_CODE * extent
        )
    return bool(gap > _GAP_OF_REPEATED_CODE * extent)


def _repeated_codes(distinct: np.ndarray, counts: np.ndarray) -> set[float]:
    """A value that recurs far from the rest; 0 among blood pressures; 999 in a long tail; 9 on a scale."""
    if len(distinct) <= FEW_LEVELS + 1:
        is_short_scale = len(distinct) > 2 and distinct[-2] <= 5 and (np.diff(distinct[:-1]) == 1).all()
        return {9.0} if is_short_scale and distinct[-1] == 9 and counts[-1] >= _MIN_REPEATS else set()
    codes = set()
    for end, others in ((0, distinct[1:]), (-1, distinct[:-1])):
        gap = abs(distinct[end] - others[end])
        may_be_code = counts[end] >= _MIN_REPEATS or distinct[end] == 0
        if may_be_code and gap > _GAP_OF_REPEATED_VALUE * np.ptp(others):
            codes.add(distinct[end])
    for k in np.flatnonzero(np.isin(distinct, _NINES)).tolist():
        nearby = np.delete(counts[max(k - FEW_LEVELS, 0) : k + FEW_LEVELS], min(k, FEW_LEVELS))
        is_ceiling = k == len(distinct) - 1 and distinct[k] < _SMALLEST_CEILING_GAP * distinct[k - 1]
        if counts[k] >= _SPIKE * nearby.max() and not is_ceiling:
            codes.add(distinct[k])
    return codes


def _code_finding(
    name: str, values: np.ndarray, clusters: np.ndarray, codes: list[float], can_be_listed: bool
) -> Finding:
    """The option `missing` applies to every column, so it cannot take a code that is real in another."""
    is_code, shown = np.isin(values, codes), listed([f"{code:.15g}" for code in codes])
    are_shared = all(are_many(clusters[values == code]) for code in codes)
    words = (
        "Column {column} holds {shown} in {rows}, apart from its other values. If that stands for a missing "
        "value, empty those cells"
    )
    words += " or, for a file, list it in the option `missing`." if can_be_listed else "."
    others, code = values[~is_code], shown if are_shared else "what looks like a code"
    quotation = f"They hold {shown}, and the others run from {np.nanmin(others):g} to {np.nanmax(others):g}."
    finding = note(
        "missing_code", words, name, np.flatnonzero(is_code), lists_rows=True, quotation=quotation, shown=code
    )
    return replace(finding, remedy="missing", values=(*codes,)) if can_be_listed else finding


def stray_targets(schema: Schema, rows: Rows, target: np.ndarray) -> Iterator[Finding]:
    """Warn of responses far from all others, or from their own cluster's. `target` is NaN at any code."""
    in_logs = np.nanmin(target) >= 0
    usable = np.flatnonzero(target > 0 if in_logs else ~np.isnan(target))
    values = target[usable]
    if len(np.unique(values[: 100 * FEW_LEVELS])) <= FEW_LEVELS:
        return
    is_stray = _far_from_all(values, in_logs)
    if in_logs and not is_stray.any():
        is_stray = _far_from_own_cluster(values, rows.codes[usable])
    design = [rows.x[column, usable] for column in (schema.time, schema.treatment) if column is not None]
    if not is_stray.any() or any(_goes_with(is_stray, column) for column in design):
        return
    stray, others = values[is_stray], values[~is_stray]
    shown = listed([f"{value:g}" for value in stray[:_VALUES_NAMED]])
    if len(stray) > _VALUES_NAMED:
        shown = f"values such as {shown}"
    words = (
        "Column {column} is far from what its other rows show in {rows}. If that is another unit or a slip, "
        "correct those cells or empty them."
    )
    quotation = f"They hold {shown}, and the others run from {others.min():g} to {others.max():g}."
    yield note("stray_target", words, schema.target, usable[is_stray], lists_rows=True, quotation=quotation)


def _far_from_all(values: np.ndarray, in_logs: bool) -> np.ndarray:
    """A mask of the values at either end that lie beyond a wide, empty gap."""
    is_stray = np.zeros(len(values), bool)
    n_outer = int(_MOST_STRAY * len(values))
    lower_quartile, upper_quartile = np.quantile(values, [0.25, 0.75])
    for sign in (1, -1):
        ordered = np.sort(sign * values)[::-1]  # the outermost first
        scaled = sign * np.log(sign * ordered) if in_logs else ordered
        last = int(np.argmax(-np.diff(scaled[: n_outer + 1])))
        gap = scaled[last] - scaled[last + 1]
        extent = scaled[last + 1] - scaled[-1 - len(values) // 100]  # the other end may be stray too
        needed = max(_GAP_IN_LOGS * extent, np.log(_SMALLEST_FACTOR)) if in_logs else _GAP_IN_UNITS * extent
        # A value near 0 has a far logarithm without being far itself.
        needed_in_units = np.ptp(ordered[last + 1 :]) if last < 2 else (upper_quartile - lower_quartile) / 2
        if gap > needed and ordered[last] - ordered[last + 1] > needed_in_units > 0:
            is_stray |= sign * values >= ordered[last]
    return is_stray


def _far_from_own_cluster(values: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """A mask of the values that are far from their cluster's median, as a ratio.

    Pounds among kilograms lie within the column's range, but all depart from a median by one factor.
    """
    sizes = np.bincount(cluster)
    middle = np.maximum(sizes.cumsum() - sizes + (sizes - 1) // 2, 0)
    median = values[np.lexsort((values, cluster))[middle]][cluster]
    departure = np.where(sizes[cluster] >= _MIN_REPEATS, np.abs(np.log(values / median)), 0)
    largest = np.sort(departure)[::-1][: int(_MOST_STRAY * np.count_nonzero(departure)) + 1]
    is_wide = (largest[:-1] > _GAP_IN_CLUSTER * largest[1:]) & (largest[:-1] > np.log(_SMALLEST_FACTOR))
    if len(largest) <= FEW_LEVELS or not is_wide.any():
        return np.zeros(len(values), bool)
    last = np.flatnonzero(is_wide)[-1]
    is_one_factor = last > 0 and largest[0] < _SMALLEST_FACTOR * largest[last]
    distance = np.abs(values - median)
    is_stray = departure >= largest[last]
    if is_one_factor:
        return is_stray & (distance > _GAP_IN_CLUSTER * np.quantile(distance[~is_stray], _USUAL_QUANTILE))
    return is_stray & (distance > _GAP_IN_CLUSTER_IF_ALONE * distance[~is_stray].max())


def _goes_with(is_stray: np.ndarray, column: np.ndarray) -> bool:
    """Whether they are simply the rows of one arm, or of one time, such as the baseline."""
    groups = numbered(column)
    is_whole_group = (group_means(is_stray, groups) > 0.5) & (np.bincount(groups) >= _MIN_REPEATS)
    return bool(is_whole_group[groups[is_stray]].mean() > 0.5)
