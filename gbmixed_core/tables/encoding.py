"""A typed table as the arrays that a schema calls for, with what is wrong or unusual in it."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gbmixed_core.findings import Finding, note

from .column import LARGEST, Column
from .ids import Ids, encode_group, encode_ids, split_id
from .rows import Rows
from .schema import Schema
from .table import Table
from .values import Values, are_missing, label

_SIZE_NOUNS = {"exposure": "an exposure", "trials": "a number of trials", "weight": "a weight"}


def encode(schema: Schema, table: Table, stored: bool = False, partial: bool = False) -> Rows:
    """Code a table. A column that it lacks is NaN, and without its ids every row is a new cluster.

    Rows that are already `stored` cannot be refused, so there an arm that was never seen is missing. The gaps
    of `partial` rows are for a history to fill.
    """
    x = np.full((len(schema.columns), table.n_rows), np.nan)
    level_names: dict[float, str] = {}
    unseen: dict[str, list[int]] = {}
    for position, column in schema.coded_columns:
        if (values := table.values.get(column.name)) is None:
            continue
        if column.kind == "group":
            x[position], names = encode_group(column.name, _group_labels(column, table))
            level_names |= names
        elif column.kind == "category":
            x[position], unseen[column.name] = column.encode_levels(values)
        elif table.n_rows == 1 and type(values[0]) is float:  # NumPy takes five times as long for a list
            x[position, 0] = values[0]
        else:
            x[position] = values
    findings = [] if stored else _check(schema, table, x, unseen, partial)
    x.clip(-LARGEST, LARGEST, out=x)
    ids = Ids([None] if table.n_rows else [], np.zeros(table.n_rows, np.intp))
    if all(name in table.values for name in schema.description.id_columns):
        ids = encode_ids(schema.description.id_columns, table.values)
    return Rows(*ids, x, level_names, [*table.findings, *findings], table.row_names)


def _group_labels(group: Column, table: Table) -> Values:
    """A nested group's are joined to those of the other, as in "H1|3", unless they are so already."""
    if group.within is None:
        return table[group.name]
    outer = table.values.get(group.within, [None] * table.n_rows)
    pairs = encode_ids(["outer", "own"], {"outer": outer, "own": table[group.name]})
    parts = [split_id(name, 2) if name else None for name in pairs.names]
    names = [
        part[1] if part and part[1].startswith(f"{part[0]}|") else name
        for part, name in zip(parts, pairs.names, strict=True)
    ]
    return np.array(names, object)[pairs.codes]


def _check(
    schema: Schema, table: Table, x: np.ndarray, unseen: dict[str, list[int]], partial: bool
) -> list[Finding]:
    """Refuse the values that a row cannot have, and find those that are unusual."""
    findings = []
    for position in np.flatnonzero(np.isnan(x).any(axis=1)).tolist():
        column = schema.columns[position]
        if column.name in table.values:
            findings += _check_gaps(schema, table, column, x[position], unseen.get(column.name, []), partial)
    if (name := schema.description.size_column) and (is_nothing := x[schema.size_column] <= 0).any():
        noun = _SIZE_NOUNS[schema.description.size_role]
        rule = f"is not positive, as {noun} must be. Correct it, or drop the row"
        if schema.description.exposure:
            rule += ". If the column holds logarithms, give the exposures themselves"
        raise table.refusal(name, np.flatnonzero(is_nothing), rule)
    if (trials := schema.trials(x)) is not None and len(broken := np.flatnonzero(trials > np.floor(trials))):
        raise table.refusal(str(name), broken, "is not a whole number, as a number of trials must be")
    lowest, highest = schema.usual_range
    is_far = (x < lowest) | (x > highest)
    for position in np.flatnonzero(is_far.any(axis=1)).tolist():
        column = schema.columns[position]
        if (is_infinite := np.isinf(x[position])).any():
            rule = "is not finite. Correct it, or leave it empty"
            raise table.refusal(column.name, np.flatnonzero(is_infinite), rule)
        findings += _far_findings(column, np.flatnonzero(is_far[position]))
    return findings


def _check_gaps(
    schema: Schema, table: Table, column: Column, coded: np.ndarray, unseen: list[int], partial: bool
) -> list[Finding]:
    name, description, findings = column.name, schema.description, []
    if unseen and name == description.treatment:
        raise table.refusal(name, unseen, f"is an arm never seen. {schema.arms_listed().removesuffix('.')}")
    if unseen:
        unknown = "rare or unseen" if column.has_rare_levels else "unseen"
        words = (
            "Column {column} has a category {unknown} in training, {cell}, in {rows}. "
            "It is treated as missing."
        )
        cells = [repr(label(table[name][row])) for row in unseen]
        finding = note("unseen_category", words, name, unseen, cell=cells[0], unknown=unknown)
        findings.append(replace(finding, by_row={"cell": cells}))
    gaps = np.setdiff1d(np.flatnonzero(np.isnan(coded)), unseen, assume_unique=True)
    if name == description.time:
        rule = "is missing, but the time orders a cluster's rows. Fill it in, or drop the row"
        raise table.refusal(name, gaps, rule)
    if name == description.size_column and schema.target in table.values:  # which other rows do without
        gaps = gaps[~are_missing(table[schema.target])[gaps]]
    if name == description.size_column and len(gaps) and not partial:
        raise table.refusal(
            name, gaps, f"is missing, and each row needs {_SIZE_NOUNS[description.size_role]}"
        )
    history_may_fill = partial or name in schema.facts
    return findings if history_may_fill else [*findings, *gap_findings(column, gaps)]


def _far_findings(column: Column, rows: np.ndarray) -> list[Finding]:
    if column.low is None or column.high is None:
        return []
    ends = column.low, column.high
    low, high = (column.decode(end) if column.kind == "date" else f"{end:g}" for end in ends)
    words = (
        "Column {column} is far outside its training range, {low} to {high}, in {rows}. The answer is an "
        "extrapolation."
    )
    return [note("outside_training_range", words, column.name, rows, low=low, high=high)]


def gap_findings(column: Column, gaps: np.ndarray, is_start: bool = False) -> list[Finding]:
    """Of a group or a start that is missing in the rows `gaps`, unless it had gaps in training too."""
    if column.has_gaps or not len(gaps):
        return []
    if column.kind == "group":
        words = "Column {column} is missing in {rows}. It is taken for a level of no history."
        return [note("missing_level", words, column.name, gaps)]
    words = (
        "Column {column} is missing in {rows}, as it never was in training. Without a start, no visit "
        "precedes treatment."
    )
    return [note("missing_start", words, column.name, gaps)] if is_start else []


def gaps_in(schema: Schema, x: np.ndarray, names: Collection[str]) -> list[Finding]:
    """The `gap_findings` of these columns, once the histories have filled in what they can."""
    return [
        finding
        for column, is_gap in zip(schema.columns, np.isnan(x), strict=True)
        if column.name in names
        for finding in gap_findings(column, np.flatnonzero(is_gap), column.name == schema.start_name)
    ]
