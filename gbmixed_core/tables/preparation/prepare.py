"""Check a training table against its description, and decide its schema."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, repaired
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.description import Description, level_numbers
from gbmixed_core.tables.encoding import encode
from gbmixed_core.tables.grid import Grid
from gbmixed_core.tables.ids import encode_ids
from gbmixed_core.tables.privacy import (
    FEWEST_CLUSTERS,
    with_rounded_range,
    without_labels_of_rare_levels,
    without_rare_levels,
)
from gbmixed_core.tables.reading import read_for_training
from gbmixed_core.tables.review import refuse_summary_rows, review_table
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.target import Target, modelled_target, recorded_target
from gbmixed_core.tables.values import label

from .checks import check_arms, check_clusters, check_roles, check_slopes
from .fact_detection import find_facts
from .features import ChosenColumns, choose_columns, wanted_columns
from .groups import check_groups, group_findings, with_persistence
from .naming import as_in_table
from .outcome import outcome_findings, settled_target
from .treatment_start import check_start_role, check_starts, start_findings

MIN_ROWS = 6


@dataclass(frozen=True)
class TrainingSet:
    """A table that is ready to fit: its schema, its coded rows and responses, and what its review found."""

    schema: Schema
    rows: Rows
    target: Target
    table: Table  # the rows that have a target, with each cluster's facts on all of them
    findings: list[Finding]
    listed: Collection[str]  # the columns that the user named, whose rare categories the schema keeps


def prepare(fields: Mapping[str, Any], grid: Grid) -> TrainingSet:
    """Read a training table, and prepare it. `fields` are `target` and those of `Description`."""
    table = read_for_training(grid, fields).checked()
    return prepare_table(*as_in_table(fields, table), table)


def prepare_table(
    description: Description,
    target_name: str,
    table: Table,
    known_facts: Collection[str] = (),
    listed: Collection[str] | None = None,
) -> TrainingSet:
    """Decide a table's schema, code its rows, and run every check that needs no fit. Raises InputError.

    `known_facts` are those of an earlier schema, for a table in which they have already been filled in. If
    the description is an earlier schema's too, `listed` are the columns that its user named.
    """
    check_roles(description, target_name)
    check_start_role(description, table.columns, target_name)
    description, target_column = settled_target(description, table.columns[target_name], table)
    target = modelled_target(description, target_column, table)
    recorded = _in_users_units(description, target_column, table)
    ids = encode_ids(description.id_columns, table.values)
    kept = _rows_with_target(target.values)
    refuse_summary_rows(description.id_columns[-1], ids, recorded, table.row_names)

    inputs = [name for name in table.columns if name != target_name and name not in table.unread]
    start = description.start_among(inputs)
    wanted = wanted_columns(description, inputs)
    facts = find_facts(description, table, target.values, wanted, ids, {*known_facts, start})
    findings, table = [*table.findings], replace(table.with_values(facts.values), findings=())
    if len(kept) < table.n_rows:
        words = "Dropped {n} of {total} rows, whose target is missing."
        n_dropped = table.n_rows - len(kept)
        findings.append(repaired("missing_target", words, target_name, n=n_dropped, total=table.n_rows))
        table, target, recorded = table.take(kept), target.take(kept), recorded[kept]

    chosen = choose_columns(description, table, inputs, ids.codes[kept])
    schema = _schema(description, chosen, facts.values, target_column)
    rows = replace(encode(schema, table), findings=())
    check_clusters(schema, rows)
    check_groups(schema, rows)
    check_starts(schema, rows)
    _check_target_varies(target, target_name, label(table[target_name][0]))

    others = {name: table[name] for name in {*inputs} - {*chosen.columns, *description.id_columns}}
    unused = dict(sorted({**table.spare, **others}.items()))
    review = review_table(schema, rows, recorded, unused, _optional_features(description, chosen))
    listed = {name for _, name in description.named_columns()} if listed is None else listed
    chosen, of_rare = _without_personal_values(description, chosen, table, rows, listed)
    optional = _optional_features(description, chosen)
    left_out = {*review.left_out, *(name for name in optional if _has_only_rare_levels(chosen.columns[name]))}
    if left_out:
        rows = replace(rows, x=rows.x[[k for name, k in schema.positions.items() if name not in left_out]])
    schema = _schema(description, chosen.without(left_out), facts.values, target_column)
    schema = with_persistence(schema, rows)
    findings = [
        *(finding for finding in findings if finding.column not in left_out),
        *(finding for finding in facts.findings if finding.column in schema.positions),
        *(finding for finding in chosen.findings if finding.column not in left_out),
        *(finding for finding in of_rare if finding.column not in review.left_out),
        *review.findings,
        *group_findings(schema, rows, table),
        *start_findings(schema, rows),
        *outcome_findings(schema, recorded, target.censoring),
    ]
    findings = [one.located(table.row_names) for one in findings]
    return TrainingSet(schema, rows, target, table, findings, listed)


def _rows_with_target(y: np.ndarray) -> np.ndarray:
    kept = np.flatnonzero(~np.isnan(y))
    if len(kept) < MIN_ROWS:
        raise InputError(f"Too few rows: {len(kept)} have a target, and a fit needs at least {MIN_ROWS}.")
    return kept


def _in_users_units(description: Description, column: Column, table: Table) -> np.ndarray:
    """(n,): the responses before any transform. A level that is text stands as its rank."""
    y = recorded_target(column, table).values
    numbers = None if description.levels is None else level_numbers(description.levels)
    return y if numbers is None else np.interp(y, np.arange(len(numbers)), numbers)


def _check_target_varies(target: Target, name: str, first_cell: Any) -> None:
    if np.ptp(target.values) == 0 and np.ptp(target.censoring) == 0:
        detail = f"The target is constant, always {first_cell}: there is nothing to learn."
        raise InputError(detail, column=name)
    if target.censoring.all():
        detail = (
            "Every value of the target is censored or at a bound, so its spread cannot be learned. "
            "For two outcomes, use family='binary'."
        )
        raise InputError(detail, column=name)


def _optional_features(description: Description, chosen: ChosenColumns) -> set[str]:
    """The features that are so only by default. To call a column categorical is not to ask for it."""
    asked_for = {name for field, name in description.named_columns() if field != "categorical"}
    return {*chosen.features} - asked_for


def _without_personal_values(
    description: Description, chosen: ChosenColumns, table: Table, rows: Rows, listed: Collection[str]
) -> tuple[ChosenColumns, list[Finding]]:
    """The columns with their ranges rounded and, unless they are listed, without their rare levels.

    It recodes the rows in place.
    """
    columns, findings = {}, []
    for (name, column), values in zip(chosen.columns.items(), rows.x, strict=True):
        columns[name] = with_rounded_range(column, values, rows.codes, is_time=name == description.time)
        if column.levels and name not in listed and name != description.treatment:
            common, values[:] = without_rare_levels(column, values, rows.codes)
            columns[name] = without_labels_of_rare_levels(common, table[name])
            if columns[name].has_rare_levels:
                findings.append(_rare_levels_note(column, len(column.levels) - len(columns[name].levels)))
    return chosen._replace(columns=columns), findings


def _rare_levels_note(column: Column, n_rare: int) -> Finding:
    outcome = (
        "the column is not used" if n_rare == len(column.levels) else "such a category counts as missing"
    )
    words = (
        "In column {column}, {n_rare} of the {n} categories {occur} in fewer than {fewest} clusters. A model "
        f"keeps no text that so few share, so {outcome}. To keep every category, list the column in features "
        "when you create the model."
    )
    counts: dict[str, Any] = {
        "n_rare": f"{n_rare:,}",
        "n": f"{len(column.levels):,}",
        "fewest": FEWEST_CLUSTERS,
    }
    occur = "occurs" if n_rare == 1 else "occur"
    return repaired("rare_categories", words, column.name, remedy="features", occur=occur, **counts)


def _has_only_rare_levels(column: Column) -> bool:
    return column.has_rare_levels and not column.levels


def _schema(
    description: Description, chosen: ChosenColumns, facts: Collection[str], target: Column
) -> Schema:
    """The checked schema of the chosen columns, with the description's defaults filled in."""
    features, columns = chosen.features, chosen.columns
    time, categorical = description.time, description.categorical
    cluster_features = description.cluster_features
    if cluster_features is None:
        cluster_features = [name for name in features if name not in (description.treatment, time)]
    if categorical is not None:
        categorical = [name for name in categorical if name in columns or name in description.id_columns]
    completed = replace(
        description,
        features=features,
        categorical=categorical,
        cluster_features=cluster_features,
        control=label(description.control),
        treated=label(description.treated),
    )
    schema = Schema(
        completed, tuple(columns.values()), target, tuple(name for name in facts if name in columns)
    )
    check_arms(schema)
    check_slopes(schema)
    return schema
