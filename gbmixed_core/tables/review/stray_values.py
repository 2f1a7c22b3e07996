"""Values that are no measurements: codes for a missing one, and a few that are in another unit.

Skewed data thin out gradually, however long their tail. These lie beyond a wide, empty gap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Choice, Finding, listed, question
from gbmixed_core.tables.column import FEW_LEVELS
from gbmixed_core.tables.moments import group_means, numbered
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.values import looks_like_code

_NINES = (99, 999, 9_999, 99_999)
_MOST_CODES = 5  # at each end
# A gap is measured in ranges of the other values.
_GAP_OF_REPEATED_CODE, _GAP_OF_REPEATED_VALUE, _GAP_OF_SINGLE_CODE = 0.5, 1.0, 2.0
_GAP_IN_LOGS, _GAP_IN_UNITS = 1.0, 3.0
_GAP_IN_STEPS = 5  # of a scale, below its 0
_MIN_REPEATS = 3
_SPIKE = 5  # times as many rows as any value near it has
_SMALLEST_CEILING_GAP = 1.1  # a scale may end at 99, with the values below running up to it
_MOST_STRAY = 0.25  # of the rows
_SMALLEST_FACTOR = 1.5  # between two units
_GAP_IN_CLUSTER, _GAP_IN_CLUSTER_IF_ALONE = 2.0, 4.0  # times the next largest departure
_USUAL_QUANTILE = 0.95  # of the other rows' distances from their medians
_LONG_TAIL = 4.0  # times that quantile
_VALUES_NAMED, _VALUES_OFFERED = 5, 50
_STRAY_DAYS = 150 * 365  # from the usual date


class MissingCodes(NamedTuple):
    findings: list[Finding]
    in_target: list[float]
    by_feature: dict[str, list[float]]


def missing_codes(schema: Schema, rows: Rows, target: np.ndarray, features: Sequence[str]) -> MissingCodes:
    """Find values such as 999 or −1, in the target and the features, that may stand for a missing one."""
    numbers = {c.name: x for c, x in zip(schema.columns, rows.x, strict=True) if c.kind == "number"}
    suspects = [schema.column(name) for name in features if name in numbers]
    suspects = [one for one in suspects if looks_like_code(one.low) or looks_like_code(one.high)]
    by_feature = {one.name: _codes(numbers[one.name], is_target=False) for one in suspects}
    numbers, codes = numbers | {schema.target: target}, {schema.target: _codes(target, True)} | by_feature
    findings = []
    for name in filter(codes.get, codes):
        is_code = np.isin(numbers[name], codes[name])
        finding = _ask("missing_code", "Is that a code for a missing value?", name, numbers[name], is_code)
        # A plain code in the option `missing` applies to every column, so it must be real in none.
        real = (np.isin(x, [*{*codes[name]} - {*codes.get(other, ())}]).any() for other, x in numbers.items())
        if not any(real):
            choices = Choice.of_option(finding.choices[0].label, missing=codes[name]), finding.choices[-1]
            finding = replace(finding, choices=choices, remedy="missing", values=(*codes[name],))
        findings.append(finding)
    return MissingCodes(findings, codes[schema.target], by_feature)


def _ask(code: str, ending: str, name: str, values: np.ndarray, is_odd: np.ndarray) -> Finding:
    odd, others = np.unique(values[is_odd]).tolist(), values[~is_odd]
    shown = listed([f"{one:.15g}" for one in odd[:_VALUES_NAMED]] + ["others"] * (len(odd) > _VALUES_NAMED))
    as_missing = Choice.of_option(f"Treat {shown} as missing", missing=[{name: one} for one in odd])
    choices = [as_missing] * (len(odd) <= _VALUES_OFFERED and not np.isin(odd, others).any())
    words = "Column {column} holds {shown} in {rows}, and otherwise {others}. " + ending
    ask = partial(question, code, words, name, np.flatnonzero(is_odd), as_is="The values are real")
    usual = f"{np.nanmin(others):g} to {np.nanmax(others):g}"
    return ask(shown=shown, others=usual, lists_rows=True, choices=choices)


def _codes(values: np.ndarray, is_target: bool) -> list[float]:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    # Values that could be codes are set aside at both ends, and taken back from the inside while they fit in.
    start, stop = 0, len(distinct)
    while start < min(_MOST_CODES, stop - 2) and looks_like_code(distinct[start]):
        start += 1
    while stop > max(len(distinct) - _MOST_CODES, start + 2) and looks_like_code(distinct[stop - 1]):
        stop -= 1
    while start > 0 and not _is_apart(distinct[start - 1], counts[start - 1], distinct[start:stop]):
        start -= 1
    while stop < len(distinct) and not _is_apart(distinct[stop], counts[stop], distinct[start:stop]):
        stop += 1
    repeated = _repeated_codes(distinct[start:stop], counts[start:stop]) if is_target else ()
    return sorted(map(float, [*distinct[:start], *distinct[stop:], *repeated]))


def _is_apart(code: float, count: int, others: np.ndarray) -> bool:
    """Whether a value that occurs `count` times is as far from the sorted, distinct `others` as a code."""
    gap, extent = max(others[0] - code, code - others[-1]), others[-1] - others[0]
    if count == 1 or len(others) <= FEW_LEVELS:
        return bool(gap > _GAP_OF_SINGLE_CODE * extent)
    # Below a scale that starts from 0, -1 may be its next step.
    is_below_0 = code < 0 <= others[0]
    if is_below_0 and (code <= -9 or gap >= _GAP_IN_STEPS * np.median(np.diff(others[:FEW_LEVELS]))):
        return True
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


def stray_dates(schema: Schema, rows: Rows) -> Iterator[Finding]:
    """Ask about a few dates such as 0026-03-01."""
    words = "Column {column} holds dates such as {first} in {rows}. If they are slips, correct them."
    for column, days in zip(schema.columns, rows.x, strict=True):
        if column.kind == "date" and not column.is_empty:
            stray = np.flatnonzero(np.abs(days - np.nanmedian(days)) > _STRAY_DAYS)
            if 0 < len(stray) < _MOST_STRAY * len(days):
                first = column.decode(days[stray[0]])
                yield question("stray_date", words, column.name, stray, first=first, as_is="They are right")


def stray_targets(schema: Schema, rows: Rows, target: np.ndarray) -> Iterator[Finding]:
    """Ask about responses far from all others, or from their own cluster's. `target` is NaN at any code."""
    in_logs = np.nanmin(target) >= 0
    usable = np.flatnonzero(target > 0 if in_logs else ~np.isnan(target))
    values = target[usable]
    if len(np.unique(values[: 100 * FEW_LEVELS])) <= FEW_LEVELS:
        return
    is_stray = _far_from_all(values, in_logs)
    if in_logs and not is_stray.any():
        is_stray = _far_from_own_cluster(values, rows.codes[usable])
    design = [rows.x[column, usable] for column in (schema.time, schema.treatment) if column is not None]
    if is_stray.any() and not any(_goes_with(is_stray, column) for column in design):
        is_odd = np.isin(np.arange(len(target)), usable[is_stray])
        yield _ask("stray_target", "If that is another unit, correct it.", schema.target, target, is_odd)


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
    # The last rows of a long tail may lie at one factor by chance.
    has_long_tail = largest[last + 1] > _LONG_TAIL * np.quantile(departure[~is_stray], _USUAL_QUANTILE)
    is_far = is_stray & (distance > _GAP_IN_CLUSTER * np.quantile(distance[~is_stray], _USUAL_QUANTILE))
    if is_one_factor and is_far.sum() > 1 and not (has_long_tail and last < _MIN_REPEATS):
        return is_far
    return is_stray & (distance > _GAP_IN_CLUSTER_IF_ALONE * distance[~is_stray].max())


def _goes_with(is_stray: np.ndarray, column: np.ndarray) -> bool:
    """Whether they are simply the rows of one arm, or of one time, such as the baseline."""
    groups = numbered(column)
    is_whole_group = (group_means(is_stray, groups) > 0.5) & (np.bincount(groups) >= _MIN_REPEATS)
    return bool(is_whole_group[groups[is_stray]].mean() > 0.5)
