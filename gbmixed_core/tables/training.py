"""Check a training table against its description, and decide its schema."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError

from .cells import label
from .checks import check_arms, check_clusters, check_names, check_slopes
from .columns import Cells, Column
from .description import Description
from .fact_detection import find_facts
from .features import ChosenColumns, choose_columns, wanted_columns
from .findings import Finding
from .groups import check_groups, group_findings, with_persistence
from .ids import read_ids
from .outcome import outcome_findings
from .outcome_options import FAMILIES_WITH_LEVELS, level_numbers
from .privacy import FEWEST_CLUSTERS, with_rounded_range, without_rare_levels
from .review import refuse_summary_rows, review_table
from .row_names import among, rename_rows, rows_renamed
from .rows import Rows
from .schema import Schema
from .tables import Table, count_rows, index_warnings, table_columns, take_cells, target_cells
from .target import Target, default_levels, read_measurements, read_target
from .treatment_start import check_start_role, check_starts, read_start, start_findings

MIN_ROWS = 6


@dataclass(frozen=True)
class TrainingSet:
    """A table that is ready to fit: its schema, its coded rows and responses, and what its review found."""

    schema: Schema
    rows: Rows
    target: Target
    kept: np.ndarray  # positions of the input rows that have a target
    columns: Mapping[str, Any]  # the input, with each cluster's facts on all its rows
    findings: list[Finding]

    @property
    def warnings(self) -> list[str]:
        return [finding.detail for finding in self.findings]


def prepare(
    description: Description,
    table: Table,
    target_values: Any,
    target_name: str = "y",
    known_facts: Collection[str] = (),
    listed: Collection[str] | None = None,
) -> TrainingSet:
    """Decide a table's schema, code its rows, and run every check that needs no fit. Raises InputError.

    `known_facts` are those of an earlier schema, for a table in which they have already been filled in. If
    the description is an earlier schema's too, `listed` are the columns that its user named.
    """
    given = table_columns(table)
    check_names(description, given, target_name)
    check_start_role(description, given, target_name)
    cells = target_cells(target_values)
    if description.family in FAMILIES_WITH_LEVELS and description.levels is None:
        description = replace(
            description, levels=default_levels(description.family, target_name, target_values)
        )
    target = read_target(description, target_name, cells, is_training=True)
    y = target.values
    kept = _rows_with_target(y, count_rows(given))
    categories = _declared_categories(description, given)
    findings = [Finding(warning) for warning in index_warnings(table, target_values)]

    ids = read_ids(description.id_columns, given)
    recorded = _in_users_units(description, target_name, cells, y)
    refuse_summary_rows(description.id_columns[-1], ids, recorded)
    if (start := description.start_among(given)) is not None:
        known_facts = {*known_facts, start}
    facts = find_facts(description, given, y, wanted_columns(description, given), ids, known_facts)
    observed = given = {**given, **facts.columns}
    if len(kept) < len(y):
        dropped = f"Dropped {len(y) - len(kept)} of {len(y)} rows, whose target is missing."
        findings.append(Finding(dropped, target_name))
        observed = {name: take_cells(values, kept) for name, values in given.items()}

    with rows_renamed(among(kept), kept):
        chosen = choose_columns(description, observed, categories, ids.codes[kept])
        if description.time is not None:
            time = chosen.columns[description.time]
            description = replace(description, treatment_start=read_start(description, given, time))
        schema = _schema(description, chosen, facts.columns, target_name)
        rows = schema.encode(observed)
        check_clusters(schema, rows)
        check_groups(schema, rows)
        check_starts(schema, rows)
    target, recorded = target.take(kept), recorded[kept]
    _check_target_varies(target, target_name, cells[kept[0]])

    unused = {name: observed[name] for name in sorted({*given} - {*chosen.columns, *description.id_columns})}
    review = review_table(schema, rows, recorded, unused, _optional_features(description, chosen))
    listed = {name for _, name in description.named_columns()} if listed is None else listed
    chosen, of_rare = _without_personal_values(description, chosen, rows, listed)
    optional = _optional_features(description, chosen)
    left_out = {*review.left_out, *(name for name in optional if _has_only_rare_levels(chosen.columns[name]))}
    if left_out:
        rows = replace(rows, x=rows.x[[k for name, k in schema.positions.items() if name not in left_out]])
    schema = _schema(description, chosen.without(left_out), facts.columns, target_name)
    # These findings number the rows among those that were kept, and the user counts all.
    of_rows = [*review.findings, *group_findings(schema, rows, observed)]
    schema = with_persistence(schema, rows)
    findings += [
        *(finding for finding in facts.findings if finding.column in schema.positions),
        *(finding for finding in chosen.findings if finding.column not in left_out),
        *(finding for finding in of_rare if finding.column not in review.left_out),
        *(replace(one, detail=rename_rows(one.detail, among(kept), len(kept))) for one in of_rows),
        *start_findings(schema, rows),
        *outcome_findings(schema, recorded, target.censoring),
    ]
    return TrainingSet(schema, rows, target, kept, given, findings)


def _rows_with_target(y: np.ndarray, n_rows: int) -> np.ndarray:
    if len(y) != n_rows:
        raise InputError(f"X has {n_rows} rows, but y has {len(y)} values.", "y")
    kept = np.flatnonzero(~np.isnan(y))
    if len(kept) < MIN_ROWS:
        raise InputError(f"Too few rows: {len(kept)} have a target, and a fit needs at least {MIN_ROWS}.")
    return kept


def _in_users_units(description: Description, name: str, cells: Cells, y: np.ndarray) -> np.ndarray:
    """(n,): the responses before any transform. A level that is text stands as its rank."""
    if description.transform == "log":
        return read_measurements(name, cells).values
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


def _declared_categories(description: Description, given: Mapping[str, Any]) -> set[str]:
    """Those that the user lists, the treatment and the ids, and a frame's own categoricals but the time."""
    typed = {name for name, values in given.items() if str(getattr(values, "dtype", "")) == "category"}
    treatment = [] if description.treatment is None else [description.treatment]
    listed = description.categorical or ()
    return {*listed, *treatment, *description.id_columns, *(typed - {description.time})}


def _optional_features(description: Description, chosen: ChosenColumns) -> set[str]:
    """The features that are so only by default. To call a column categorical is not to ask for it."""
    asked_for = {name for field, name in description.named_columns() if field != "categorical"}
    return {*chosen.features} - asked_for


def _without_personal_values(
    description: Description, chosen: ChosenColumns, rows: Rows, listed: Collection[str]
) -> tuple[ChosenColumns, list[Finding]]:
    """The columns with their ranges rounded and, unless they are listed, without their rare levels.

    It recodes the rows in place.
    """
    columns, findings = {}, []
    for (name, column), values in zip(chosen.columns.items(), rows.x, strict=True):
        columns[name] = with_rounded_range(column, values, rows.codes, is_time=name == description.time)
        if column.levels and name not in listed and name != description.treatment:
            columns[name], values[:] = without_rare_levels(column, values, rows.codes)
            if columns[name].has_rare_levels:
                findings.append(_rare_levels_note(column, len(column.levels) - len(columns[name].levels)))
    return chosen._replace(columns=columns), findings


def _rare_levels_note(column: Column, n_rare: int) -> Finding:
    outcome = (
        "the column is not used" if n_rare == len(column.levels) else "such a category counts as missing"
    )
    detail = (
        f"In column {column.name!r}, {n_rare:,} of the {len(column.levels):,} categories "
        f"{'occurs' if n_rare == 1 else 'occur'} in fewer than {FEWEST_CLUSTERS} clusters. A model keeps no "
        f"text that so few share, so {outcome}. To keep every category, list the column in features when you "
        "create the model."
    )
    return Finding(detail, column.name, "features")


def _has_only_rare_levels(column: Column) -> bool:
    return column.has_rare_levels and not column.levels


def _schema(description: Description, chosen: ChosenColumns, facts: Collection[str], target: str) -> Schema:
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
