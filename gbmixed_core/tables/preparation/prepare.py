"""Check a training table against its description, and decide its schema."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, repaired
from gbmixed_core.questions import asked_first, settled
from gbmixed_core.tables.column import Column
from gbmixed_core.tables.description import Description, level_numbers
from gbmixed_core.tables.encoding import encode
from gbmixed_core.tables.facts import whole_histories, with_constants, with_kept_arms
from gbmixed_core.tables.grid import Grid
from gbmixed_core.tables.history import History, coded_ends, ties_in
from gbmixed_core.tables.ids import encode_ids
from gbmixed_core.tables.privacy import (
    FEWEST_CLUSTERS,
    with_rounded_range,
    with_target_range,
    without_labels_of_rare_levels,
    without_rare_levels,
)
from gbmixed_core.tables.reading import read_for_training
from gbmixed_core.tables.review import refuse_summary_rows, review_table
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import ENTRY, Schema
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.target import Target, modelled_target, recorded_target
from gbmixed_core.tables.values import label

from .checks import check_arms, check_clusters, check_roles, check_slopes
from .event import settled_event
from .exposure import exposure_questions
from .fact_detection import find_facts
from .features import ChosenColumns, choose_columns, wanted_columns
from .groups import check_groups, group_findings, regrouped, with_persistence
from .markers import check_measured, outcome_schemas, settled_markers
from .naming import as_in_table
from .outcome import settled_target
from .treatment_start import arm_findings, check_start_role, check_starts
from .usable_rows import rows_to_keep


@dataclass(frozen=True)
class TrainingSet:
    """A table that is ready to fit: its schema, its coded rows and responses, and what its review found."""

    schemas: Sequence[Schema]  # the target's, and then each marker's
    history: History
    table: Table  # the rows that measure an outcome, with each cluster's facts on all of them
    findings: list[Finding]
    listed: Collection[str]  # the columns that the user named, whose rare categories the schema keeps

    @property
    def schema(self) -> Schema:
        return self.schemas[0]

    @property
    def rows(self) -> Rows:
        return self.history.rows


def prepare(
    fields: Mapping[str, Any], grid: Grid, read_options: Mapping[str, Any] | None = None
) -> TrainingSet:
    """Read a training table and prepare it, or ask. `fields` are `target` and those of `Description`."""
    given = {"confirmed": fields.get("confirmed"), "read_options": read_options}
    table = read_for_training(grid, fields)
    with asked_first(table.findings, given):
        training = prepare_table(*as_in_table(fields, table.checked()), table)
    return replace(training, findings=settled(training.findings, given))


def prepare_table(
    description: Description,
    target_name: str,
    table: Table,
    known_facts: Collection[str] = (),
    listed: Collection[str] | None = None,
) -> TrainingSet:
    """Decide a table's schema, code its rows, and run every check that needs no fit.

    It raises an InputError for what cannot be fitted, and leaves its questions among the findings.

    `known_facts` are those of an earlier schema, for a table in which they have already been filled in. If
    the description is an earlier schema's too, `listed` are the columns that its user named.
    """
    check_roles(description, target_name)
    check_start_role(description, table.columns, target_name)
    description, target_column, of_target = settled_target(description, table.columns[target_name], table)
    description, markers, of_markers = settled_markers(description, table)
    table = replace(table, findings=[*table.findings, *of_target, *of_markers])
    outcomes, is_upload = [target_column, *markers], listed is None
    listed = {name for _, name in description.named_columns()} if listed is None else listed
    # A stored history keeps the groups that it has.
    return _prepared(description, outcomes, table, known_facts, listed, is_upload, may_regroup=is_upload)


def _prepared(
    described: Description,
    outcomes: Sequence[Column],
    whole: Table,
    known_facts: Collection[str],
    listed: Collection[str],
    is_upload: bool,
    may_regroup: bool,
) -> TrainingSet:
    own = list(zip([described, *map(described.of_marker, described.markers or ())], outcomes, strict=True))
    targets = {column.name: modelled_target(each, column, whole) for each, column in own}
    recorded = np.array([_in_users_units(each, column, whole) for each, column in own])
    # Each row's first outcome.
    y = reduce(lambda first, other: np.where(np.isnan(first), other, first), recorded)
    ids = encode_ids(described.id_columns, whole.values)
    refuse_summary_rows(described.id_columns[-1], ids, recorded[0], whole.row_names)
    description, ending, of_clusters, of_event = settled_event(described, whole, ids, y, is_upload)
    inputs = [name for name in whole.columns if name not in (*targets, *of_clusters, *whole.unread)]
    known, target = {*known_facts, description.start_among(inputs)}, targets[outcomes[0].name]
    facts = find_facts(description, whole, target.values, wanted_columns(description, inputs), ids, known)
    kept, of_rows = rows_to_keep(description, whole, outcomes[0].name, ids, y)
    table = replace(whole.with_values(facts.values | of_clusters), findings=())
    if len(kept) < table.n_rows:
        table, recorded = table.take(kept), recorded[:, kept]
        targets = {name: one.take(kept) for name, one in targets.items()}

    chosen = choose_columns(description, table, inputs, ids.codes[kept])
    schema = _schema(description, chosen, facts.values, outcomes[0], ending)
    rows = replace(encode(schema, table), findings=())
    history = History(rows, targets, coded_ends(schema, table) if ending else None)
    check_clusters(schema, rows)
    check_groups(schema, rows)
    check_starts(schema, rows)
    for each in (schemas := outcome_schemas(schema, outcomes[1:])):
        _check_outcome(each, history, table)

    optional = _optional_features(description, chosen, listed)
    others = {name: table[name] for name in {*inputs} - {*chosen.columns, description.id_columns[-1]}}
    unused = dict(sorted({**table.spare, **others}.items()))
    review = review_table(schemas, history, recorded, unused, optional, facts.written_late)
    if review.regrouping is not None and may_regroup:
        described, whole = regrouped(described, whole, review.regrouping)
        may_regroup = review.regrouping.nested is None
        return _prepared(described, outcomes, whole, known_facts, listed, is_upload, may_regroup)

    chosen, of_rare = _without_personal_values(description, chosen, table, rows, listed)
    all_rare = {name for name in optional if _has_only_rare_levels(chosen.columns[name])}
    left_out = all_rare | (optional & review.misleading.keys())
    baselines = [name for name in review.baseline_features if name not in left_out]
    description = replace(description, baseline_features=baselines or None)
    outcomes = [
        with_target_range(one, values, rows.codes) for one, values in zip(outcomes, recorded, strict=True)
    ]
    if is_upload:  # ties that came later may be slips beside their corrections
        by_outcome = zip(outcomes, schemas, strict=True)
        outcomes = [replace(one, ties=ties_in(each, *history.of(each))) for one, each in by_outcome]
    reviewed = _schema(description, chosen.without(left_out), facts.values, outcomes[0], ending)
    schema, rows = _with_first_values(reviewed, review.first_visit, rows, coded_by=schema)
    measured = history.measured(schema)
    findings = [
        *(finding for finding in whole.findings if finding.column not in left_out),
        *of_rows,
        *(finding for finding in facts.findings if finding.column in schema.positions),
        *(finding for finding in chosen.findings if finding.column not in left_out),
        *(finding for finding in of_rare if finding.column not in review.misleading),
        *(finding for finding in review.findings if finding.column not in all_rare - {*review.misleading}),
        *group_findings(schema, rows, table),
        *arm_findings(schema, rows),
        *exposure_questions(schema, history._replace(rows=rows).of(schema)[0], recorded[0, measured]),
    ]
    findings = [*(one.located(table.row_names) for one in findings), *of_event]
    schema = with_constants(with_kept_arms(with_persistence(schema, rows), rows), rows)
    schema, rows = _with_arms_recoded(schema, rows, targets[schema.target])
    return TrainingSet(
        outcome_schemas(schema, outcomes[1:]), history._replace(rows=rows), table, findings, listed
    )


def _with_first_values(
    schema: Schema, first_visit: float | str | None, rows: Rows, coded_by: Schema
) -> tuple[Schema, Rows]:
    """The schema with what it takes from each cluster's first visit, and the rows as it codes them."""
    columns, facts = list(schema.columns), [*schema.facts, *schema.baseline_features]
    x = rows.x
    if len(columns) < len(x):
        x = x[[coded_by.positions[column.name] for column in columns]]
    if first_visit == ENTRY and schema.time is not None:
        columns, facts = [*columns, replace(columns[schema.time], name=ENTRY, has_gaps=True)], [*facts, ENTRY]
        x = np.vstack([x, x[schema.time]])
    schema = replace(schema, columns=tuple(columns), facts=tuple(facts), first_visit=first_visit)
    return schema, whole_histories(schema, replace(rows, x=x))


def _with_arms_recoded(schema: Schema, rows: Rows, target: Target) -> tuple[Schema, Rows]:
    """Number the arms by the data, so that no tie in a fit is broken by what they are called.

    A known control comes first, and then the others by their numbers of rows and their responses.
    """
    if (position := schema.treatment) is None:
        return schema, rows
    given = rows.x[position]

    def rank(arm: int) -> tuple[bool, int, float]:
        responses = target.values[(given == arm) & ~np.isnan(target.values)]
        return not (schema.has_control and arm == schema.reference_arm), -len(responses), math.fsum(responses)

    order, columns, x = sorted(range(len(schema.arms)), key=rank), list(schema.columns), rows.x.copy()
    columns[position] = replace(columns[position], levels=tuple(schema.arms[arm] for arm in order))
    x[position] = np.interp(given, np.arange(len(order)), np.argsort(order))
    return replace(schema, columns=tuple(columns)), replace(rows, x=x)


def _in_users_units(description: Description, column: Column, table: Table) -> np.ndarray:
    """(n,): the responses before any transform. A level that is text stands as its rank."""
    y = recorded_target(column, table).values
    numbers = None if description.levels is None else level_numbers(description.levels)
    return y if numbers is None else np.interp(y, np.arange(len(numbers)), numbers)


def _check_outcome(schema: Schema, history: History, table: Table) -> None:
    name, measured = schema.target, history.measured(schema)
    target = history.targets[name].take(measured)
    noun = "the target" if name == next(iter(history.targets)) else f"the marker {name!r}"
    if len(history.targets) > 1:
        check_measured(schema, history.rows.take(measured))
    if np.ptp(target.values) == 0 and np.ptp(target.censoring) == 0:
        detail = (
            f"T{noun[1:]} is constant, always {label(table[name][measured[0]])}: there is nothing to learn."
        )
        raise InputError(detail, column=name)
    if target.censoring.all():
        detail = (
            f"Every value of {noun} is censored or at a bound, so its spread cannot be learned. "
            "For two outcomes, use family='binary'."
        )
        raise InputError(detail, column=name)


def _optional_features(description: Description, chosen: ChosenColumns, listed: Collection[str]) -> set[str]:
    """The features that are so only by default. To call a column categorical is not to ask for it."""
    only_categorical = {*(description.categorical or ())} - {
        name for field, name in description.named_columns() if field != "categorical"
    }
    return {*chosen.features} - ({*listed} - only_categorical) - {description.time, description.treatment}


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
    description: Description,
    chosen: ChosenColumns,
    facts: Collection[str],
    target: Column,
    ending: tuple[Column, ...],
) -> Schema:
    """The checked schema of the chosen columns, with the description's defaults filled in."""
    features, columns = chosen.features, chosen.columns
    time, categorical = description.time, description.categorical
    cluster_features = description.cluster_features
    if cluster_features is None:
        cluster_features = [name for name in features if name not in (description.treatment, time)]
    cluster_features = [name for name in cluster_features if name in columns]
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
        completed,
        tuple(columns.values()),
        target,
        tuple(name for name in facts if name in columns),
        ending=ending,
    )
    check_arms(schema)
    check_slopes(schema)
    return schema
