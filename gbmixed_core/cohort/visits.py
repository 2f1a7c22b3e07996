"""What posted visits lead to: the states that follow, how they met their forecasts, and what is doubtful."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbmixed_core.evaluation import Sequences, scored_forecasts
from gbmixed_core.findings import RowNames
from gbmixed_core.forecasting.scores import Scores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, MixedModel
from gbmixed_core.mixed.inference import (
    CohortState,
    GroupMessages,
    Origins,
    check_level_limit,
    check_visits,
    cluster_states,
    prediction_from,
    with_facts,
)
from gbmixed_core.model import Model
from gbmixed_core.questions import settled
from gbmixed_core.tables import Rows, Target, Visits, check_ends, require_visits
from gbmixed_core.tables.target import with_limit
from gbmixed_core.tables.values import is_missing

from .changes import changes_from
from .matching import NONE
from .store import Store, Update


def update_with(model: Model, store: Store, posted: Visits, is_scored: bool = True) -> Update:
    """Every state is computed from whole histories, so the order of arrival leaves no trace."""
    clusters, new = posted.rows.clusters, posted.history
    groups = {name: store.groups(name) for name in model.outcomes}
    before = {name: each.states(store.states(name, clusters)) for name, each in groups.items()}
    changes = changes_from(model, stored := store.history(clusters), posted)
    added, names = changes.added, changes.table.row_names
    linked = (each.linked_to(clusters, added.rows, new.targets[name]) for name, each in groups.items())
    changed = list(dict.fromkeys([*clusters, *(other for some in linked for other in some)]))
    whole = stored if len(changed) == len(clusters) else store.history(changed)
    whole = changes.applied_to(model.target.schema, whole)
    if model.event and len(added.rows):
        require_visits(model.target.schema, whole, added)
        check_ends(model.target.schema, whole, names, len(whole.rows) - len(added.rows))
    states = {name: model.states(name, whole) for name in model.event_names}
    findings, scores = list(changes.findings), {}
    for name, outcome in model.outcomes.items():
        rows, target = whole.of(outcome.schema)
        check_level_limit(outcome, rows, target, clusters)
        states[name] = cluster_states(outcome, rows, target, groups[name].priors_without(changed))
        if not len(measured := added.measured(outcome.schema)):
            continue
        own = added if len(measured) == len(added.rows) else added.take(measured)
        found = check_visits(outcome, own.rows, own.targets[name], before[name])
        found = [one.located(RowNames(positions=measured)).located(names) for one in found]
        findings += [one for one in found if one not in findings]
        if is_scored:
            scores[name] = _scored(
                outcome, own.rows, own.targets[name], before[name], rows, target, groups[name]
            )
    findings = settled(findings, {"confirmed": posted.confirmed})
    updated = {name: each.updated(states[name]) for name, each in groups.items()}
    return Update(posted, changes, states, updated, scores, findings)


def _scored(
    model: MixedModel,
    new: Rows,
    values: Target,
    before: CohortState,
    rows: Rows,
    target: Target,
    groups: GroupMessages,
) -> Scores:
    """Each new value against the forecast from its cluster's earlier visits. The whole `rows` end in them."""
    origins = Origins.of(model, filled := with_facts(model, new, before), before)
    is_latest = model.schema.time is None or not (model.schema.times(new.x) <= origins.latest_time).any()
    if is_latest and len(new.names) == len(new):  # the usual case, in which the stored states are the origins
        return live_scores(model, origins, filled.x, values)
    return Sequences(model, rows, target, groups).scored(
        np.arange(len(rows) - len(new), len(rows)), live_scores
    )


def live_scores(model: MixedModel, origins: Origins, x: np.ndarray, target: Target) -> Scores:
    """Those of the forecasts, but with the coverage of predictions, which read a visit's covariates too."""
    scores = scored_forecasts(model, origins, x, target, COVERAGE_LEVEL)
    if "covered" in scores:
        scores["covered"] = (
            prediction_from(model, x, origins).distribution.scores(target, COVERAGE_LEVEL).covered[None]
        )
    return scores


def observation_ids(update: Update, new_ids: Sequence[int], holders: np.ndarray) -> list[int | None]:
    """Of rows that are named as in `Matches`. Without `new_ids`, as in a dry run, an added one has none."""
    changes = update.changes
    ids = np.full(len(changes.stored.rows) + len(changes.held_by), None)
    ids[: len(changes.stored.rows)] = np.asarray(changes.stored.ids).tolist()
    ids[len(changes.stored.rows) + changes.added_rows] = list(new_ids) or None
    return ids[holders].tolist()


def posted_values(model: Model, update: Update, new_ids: Sequence[int]) -> list[dict[str, Any]]:
    """What became of each posted value, and where it fell in its forecast, in the order of the rows."""
    posted, changes, entries = update.posted, update.changes, []
    schema, table, clusters = model.target.schema, posted.table, posted.rows.ids
    times, is_replacement = schema.decode_times(schema.times(posted.rows.x)), changes.matches.is_replacement
    for name, outcome in model.outcomes.items():
        repeated = changes.matches.repeated[name]
        ids = observation_ids(update, new_ids, np.where(repeated == NONE, changes.held_by, repeated))
        forecasts = {}
        if scores := update.scores.get(name):
            figures = (scores["estimate"], scores["lower"], scores["upper"], 100 * scores["share_below"])
            rows = changes.added_rows[changes.added.measured(outcome.schema)]
            forecasts = dict(zip(rows.tolist(), np.transpose(figures).tolist(), strict=True))
        sides = table.censoring.get(name, np.zeros(table.n_rows)).tolist()
        for row, value in enumerate(np.asarray(table[name], object).tolist()):
            if is_missing(value):
                continue
            is_repeat = repeated[row] != NONE
            forecast = [None] * 4 if is_repeat else forecasts[row]
            entries.append(
                {
                    "row": table.row_names.position(row),
                    "cluster": clusters[row],
                    "time": times[row],
                    "marker": name,
                    "value": value if outcome.schema.target_column.levels else with_limit(value, sides[row]),
                    "observation_id": ids[row],
                    "status": "repeated" if is_repeat else "replaced" if is_replacement[row] else "added",
                    **dict(zip(("estimate", "lower", "upper", "percentile"), forecast, strict=True)),
                }
            )
    return sorted(entries, key=lambda entry: entry["row"])
