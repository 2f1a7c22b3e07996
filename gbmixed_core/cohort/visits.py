"""What new visits lead to: the states that follow, and what is doubtful about them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Finding, RowNames, note
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import GroupMessages, State, check_level_limit, check_visits, cluster_states
from gbmixed_core.model import History, Model
from gbmixed_core.questions import settled
from gbmixed_core.tables import Rows, Target, Visits

from .store import Store, Update


class _OutcomeUpdate(NamedTuple):
    states: Mapping[str, State]
    groups: GroupMessages
    n_covered: int
    findings: list[Finding]


def update_with(model: Model, store: Store, visits: Visits) -> Update:
    """Each outcome's states are computed from whole histories, so the order of arrival leaves no trace."""
    new = History(visits.rows, visits.targets)
    by_outcome = {name: _outcome_update(outcome, store, new) for name, outcome in model.outcomes.items()}
    findings = [*visits.rows.findings, *(one for each in by_outcome.values() for one in each.findings)]
    return Update(
        visits,
        {name: each.states for name, each in by_outcome.items()},
        {name: each.groups for name, each in by_outcome.items()},
        by_outcome[model.target.schema.target].n_covered,
        settled([one.located(visits.rows.row_names) for one in findings], {"confirmed": visits.confirmed}),
    )


def _outcome_update(model: MixedModel, store: Store, new: History) -> _OutcomeUpdate:
    name, clusters = model.schema.target, new.rows.clusters
    groups, (rows, target) = store.groups(name), new.of(model)
    before = groups.states(store.states(name, clusters))
    changed = [*clusters, *groups.linked_to(clusters, rows, target)]
    earlier_rows, earlier_target = store.history(changed).of(model)
    whole = earlier_rows.followed_by(rows), earlier_target.followed_by(target)
    check_level_limit(model, *whole, clusters)
    states = cluster_states(model, *whole, groups.priors_without(changed))
    n_covered, findings = check_visits(model, rows, target, before) if len(rows) else (0, [])
    if model.schema.time is not None and len(repeats := _repeats(model, *whole, len(earlier_rows))):
        words = "The history already holds the visit in {rows}, which now counts twice. Send each visit once."
        findings.append(note("repeated_visit", words, rows=repeats))
    measured = RowNames(positions=np.flatnonzero(~np.isnan(new.targets[name].values)))
    findings = [one.located(measured) for one in findings]
    return _OutcomeUpdate(states, groups.updated(states), n_covered, findings)


def _repeats(model: MixedModel, rows: Rows, target: Target, n_earlier: int) -> list[int]:
    """Of the rows after the first `n_earlier`, those that equal one of these in every value."""
    time = model.schema.times(rows.x)
    suspects = np.flatnonzero(np.isin(time[:n_earlier], time[n_earlier:]))
    if not len(suspects):
        return []

    def values(index: np.ndarray) -> list[bytes]:
        table = np.column_stack([rows.codes[index], rows.x[:, index].T, *target.take(index)])
        return [row.tobytes() for row in table]

    earlier = set(values(suspects))
    return [row for row, each in enumerate(values(np.arange(n_earlier, len(rows)))) if each in earlier]
