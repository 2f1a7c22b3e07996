"""What new visits lead to: the states that follow, and what is doubtful about them."""

import numpy as np

from gbmixed_core.findings import Finding, RowNames, note
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import CohortState, check_level_limit, check_visits, cluster_states
from gbmixed_core.model import Model
from gbmixed_core.questions import settled
from gbmixed_core.tables import History, Rows, Target, Visits, check_ends, require_visits

from .store import Store, Update


def update_with(model: Model, store: Store, visits: Visits) -> Update:
    """Every state is computed from whole histories, so the order of arrival leaves no trace."""
    new, clusters = visits.history, visits.rows.clusters
    groups = {name: store.groups(name) for name in model.outcomes}
    before = {name: each.states(store.states(name, clusters)) for name, each in groups.items()}
    linked = (each.linked_to(clusters, new.rows, new.targets[name]) for name, each in groups.items())
    changed = list(dict.fromkeys([*clusters, *(other for some in linked for other in some)]))
    earlier = store.history(changed)
    whole = earlier.followed_by(new)
    if model.event:
        require_visits(model.target.schema, whole, new)
        check_ends(model.target.schema, whole, visits.rows.row_names, len(earlier.rows))
    states = {name: model.states(name, whole) for name in model.event_names}
    findings, n_covered = list(visits.rows.findings), []
    for name, outcome in model.outcomes.items():
        rows, target = whole.of(outcome.schema)
        check_level_limit(outcome, rows, target, clusters)
        states[name] = cluster_states(outcome, rows, target, groups[name].priors_without(changed))
        covered, found = _checked(outcome, new, before[name], rows, target)
        findings += [one for one in found if one not in findings]
        n_covered.append(covered)
    return Update(
        visits,
        states,
        {name: each.updated(states[name]) for name, each in groups.items()},
        len(new.measured(model.target.schema)),
        n_covered[0],
        settled([one.located(visits.rows.row_names) for one in findings], {"confirmed": visits.confirmed}),
    )


def _checked(
    model: MixedModel, new: History, before: CohortState, rows: Rows, target: Target
) -> tuple[int, list[Finding]]:
    """As `check_visits`, for the new rows that measure one outcome. Its whole `rows` end in those."""
    if not len(measured := new.measured(model.schema)):
        return 0, []
    own = new if len(measured) == len(new.rows) else new.take(measured)
    n_covered, findings = check_visits(model, own.rows, own.targets[model.schema.target], before)
    if model.schema.time is not None and len(
        repeats := _repeats(model, rows, target, len(rows) - len(measured))
    ):
        words = "The history already holds the visit in {rows}, which now counts twice. Send each visit once."
        findings.append(note("repeated_visit", words, rows=repeats))
    return n_covered, [one.located(RowNames(positions=measured)) for one in findings]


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
