"""What a request and a history tell each other, where a state is not enough.

A feature that never changes, which a history lacks and a request states, holds for that history too. And a
marker that was never measured in a cluster has no state, though the cluster's covariates are on record.
"""

from dataclasses import replace

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import CohortState, GroupMessages, cluster_states
from gbmixed_core.tables import History, Rows, Schema, Target, whole_histories
from gbmixed_core.tables.facts import latest_values
from gbmixed_core.tables.ragged import ranges, starts_of


def with_completed_histories(
    model: MixedModel,
    rows: Rows,
    stated: np.ndarray,
    history: tuple[Rows, Target],
    states: CohortState,
    groups: GroupMessages,
) -> tuple[Rows, CohortState]:
    """The rows and states for an answer. `stated` is from `first_stated`, and `history` has those clusters.

    Rows of one cluster may state different values. So each statement gets a copy of the history that has it,
    under a name that no id can be.
    """
    stating = np.flatnonzero(~np.isnan(stated).all(axis=0))
    keys = np.vstack([rows.codes[stating], np.nan_to_num(stated[:, stating], nan=np.inf)])
    _, firsts, copy_of_row = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    owners = [str(rows.names[code]) for code in rows.codes[stating[firsts]].tolist()]
    names = [f"{owner}\0{k}" for k, owner in enumerate(owners)]

    visits, target = history
    code_of = {name: code for code, name in enumerate(visits.names)}
    codes, n_visits = np.array([code_of[owner] for owner in owners]), np.bincount(visits.codes)
    copied = np.argsort(visits.codes, kind="stable")[ranges(starts_of(n_visits)[codes], n_visits[codes])]
    copy = np.repeat(np.arange(len(names)), n_visits[codes])
    values = stated.take(stating[firsts][copy], axis=1)
    copies = Rows(
        names,
        copy,
        np.where(np.isnan(values), visits.x.take(copied, axis=1), values),
        is_filled=visits.is_filled,
    )
    completed = cluster_states(model, copies, target.take(copied), groups.priors_without(owners))

    renamed = rows.codes.copy()
    renamed[stating] = len(rows.names) + copy_of_row
    known = {name: states[name] for name in rows.clusters if name in states}
    answered = replace(rows, names=[*rows.names, *names], codes=renamed)
    return answered, CohortState({**known, **completed}, states.levels)


def with_covariates_on_record(schema: Schema, rows: Rows, history: History) -> Rows:
    """Where a `history` has only other markers, what a row leaves out is the cluster's latest value."""
    order = np.lexsort((schema.times(history.rows.x), history.rows.codes))
    latest = latest_values(whole_histories(schema, history.rows), order)
    place_of = {name: place for place, name in enumerate(history.rows.names)}
    places = np.array([place_of.get(name, -1) for name in rows.names])[rows.codes]
    is_open = np.array(
        [rows.omitted.get(column.name, np.zeros(len(rows), bool)) for column in schema.columns]
    )
    is_open[schema.fact_positions] = True
    x = np.where(is_open & np.isnan(rows.x) & (places >= 0), latest[:, places], rows.x)
    return replace(rows, x=x, omitted={name: mask & (places < 0) for name, mask in rows.omitted.items()})
