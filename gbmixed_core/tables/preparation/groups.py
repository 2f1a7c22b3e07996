"""What a training table says about its grouping columns: how they lie to the clusters, and their faults."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError, refusal
from gbmixed_core.findings import Choice, Finding, note, question, refused, repaired
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.review import Regrouping
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.values import distinct, fold_level, is_fraction, label


def check_groups(schema: Schema, rows: Rows) -> None:
    """Refuse a column whose variance could not be told from that of another term."""
    keys = dict(zip(schema.groups, rows.x[schema.group_positions], strict=True))
    for name, levels in keys.items():
        n_levels = _n_distinct(levels)
        if n_levels < 2:
            found = "has only one level" if n_levels else "is empty"
            raise _refusal(schema, name, f"{found}, and the variance between groups needs at least two")
        if _divide_alike(levels, rows.codes):
            raise _refusal(
                schema, name, f"repeats the id {schema.description.id_name!r}, which has a random effect"
            )
        if n_levels == np.sum(~np.isnan(levels)):
            raise _refusal(
                schema, name, "has another level in every row, so its effect cannot be told from noise"
            )
    for first, second in combinations(keys, 2):
        if _divide_alike(keys[second], keys[first]):
            raise _refusal(schema, second, f"divides the rows just as {first!r} does")


def _refusal(schema: Schema, name: str, reason: str) -> InputError:
    words = "Column {column} {reason}. It cannot be one of the groups."
    return refusal(refused(words, name, reason=reason, choices=(_no_group(schema, name),)), "groups")


def _no_group(schema: Schema, name: str) -> Choice:
    return Choice(
        f"Take {name} out of the groups", {"groups": [one for one in schema.groups if one != name] or None}
    )


def _n_distinct(values: np.ndarray) -> int:
    return len(np.unique(values[~np.isnan(values)]))


def _divide_alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns part the rows that both have into the same two or more sets."""
    known = ~np.isnan(first) & ~np.isnan(second)
    in_first, in_second = (np.unique(each[known], return_inverse=True)[1] for each in (first, second))
    n_pairs = _n_distinct(in_first * len(first) + in_second)
    return 1 < n_pairs == _n_distinct(in_first) == _n_distinct(in_second)


def regrouped(description: Description, table: Table, regrouping: Regrouping) -> tuple[Description, Table]:
    """With the groups that the review found. One that was read as numbers goes on being read so."""
    columns, values = dict(table.columns), dict(table.values)
    for name in regrouping.groups:
        if name not in columns:
            columns[name], values[name] = Column(name, "group"), table.spare[name]
        elif columns[name].kind == "number":
            columns[name] = replace(columns[name], kind="group", decimal=columns[name].decimal or ".")
    if regrouping.nested is not None:
        inner, outer = regrouping.nested
        columns[inner] = replace(columns[inner], within=outer)
    unread = [name for name in table.unread if name not in regrouping.groups]
    spare = {name: cells for name, cells in table.spare.items() if name not in regrouping.groups}
    findings = [*table.findings, regrouping.finding]
    table = replace(table, columns=columns, values=values, unread=unread, spare=spare, findings=findings)
    return replace(description, groups=regrouping.groups), table


def with_persistence(schema: Schema, rows: Rows) -> Schema:
    """With each grouping column's chance that a cluster's next visit has the same level."""
    columns = list(schema.columns)
    for position in schema.group_positions:
        known = ~np.isnan(rows.x[position])
        cluster, keys, time = rows.codes[known], rows.x[position, known], schema.times(rows.x)[known]
        columns[position] = replace(columns[position], persistence=_persistence(cluster, time, keys))
    return replace(schema, columns=tuple(columns))


def _persistence(cluster: np.ndarray, time: np.ndarray, keys: np.ndarray) -> float:
    """The chance that two rows of one cluster have the same level.

    They are rows of consecutive visits or, if the visits have no order, any two.
    """
    order = np.lexsort((time, cluster))
    in_same_cluster, is_later = np.diff(cluster[order]) == 0, np.diff(time[order]) > 0
    if not in_same_cluster.any():
        return 1.0
    starts_visit = np.append(True, ~in_same_cluster | is_later)
    visit, level = np.cumsum(starts_visit) - 1, np.unique(keys[order], return_inverse=True)[1]
    n_levels, sizes = level.max() + 1, np.bincount(visit)
    cells, counts = np.unique(visit * n_levels + level, return_counts=True)  # one level at one visit

    follows_visit = np.append(False, in_same_cluster)[starts_visit]
    if not follows_visit.any():
        return float(counts @ (counts - 1) / (sizes @ (sizes - 1)))
    _, earlier, later = np.intersect1d(cells + n_levels, cells, assume_unique=True, return_indices=True)
    shares = counts / sizes[cells // n_levels]
    agreement = shares[earlier] * shares[later] * follows_visit[cells[later] // n_levels]
    return float(agreement.sum() / follows_visit.sum())


def group_findings(schema: Schema, rows: Rows, table: Table) -> Iterator[Finding]:
    for name, keys in zip(schema.groups, rows.x[schema.group_positions], strict=True):
        if len(gaps := np.flatnonzero(np.isnan(keys))):
            words = (
                "Column {column} is missing in {rows}. Each gap is taken for a level of no history, which no "
                "other cluster shares."
            )
            yield note("missing_level", words, name, gaps)
        n_levels, values = _n_distinct(keys), distinct(table[name])[0]
        if 2 * n_levels > len(keys) - len(gaps) and any(map(is_fraction, values)):
            words = "Column {column} looks like a measurement. Does each of its {n} values name a group?"
            choices = [_no_group(schema, name)]
            yield question(
                "group_is_measurement", words, name, n=f"{n_levels:,}", choices=choices, as_is="Yes"
            )
        yield from _spelling_findings(name, values)


def _spelling_findings(name: str, values: list[Any]) -> Iterator[Finding]:
    by_level: dict[str, str] = {}
    for spelling in sorted({text for value in values if (text := label(value)) is not None}):
        if (first := by_level.setdefault(fold_level(spelling), spelling)) != spelling:
            words = (
                "In column {column}, spellings that differ in letter case or a closing stop were read as one "
                "level. If they are two, rename one."
            )
            quotation = f"Two such are {first!r} and {spelling!r}."
            yield repaired("spellings_merged", words, name, quotation=quotation)
            return
