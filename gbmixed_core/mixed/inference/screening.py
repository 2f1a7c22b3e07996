"""Visits that a state leaves out, because they are impossible or would cost too much to count."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.fitted import DOUBTFUL, IMPOSSIBLE, MixedModel, is_beyond
from gbmixed_core.mixed.likelihood import LEVEL_LIMIT, Values
from gbmixed_core.tables import Clusters, Rows, Target, fill_facts, group_rows, whole_histories
from gbmixed_core.tables.facts import source_rows
from gbmixed_core.tables.ids import Ids


class Screened(NamedTuple):
    """Histories in which each row that is left out has been replaced by a harmless one."""

    clusters: Clusters
    row_values: Values  # as `MixedModel.row_values` gives them
    is_left_out: np.ndarray  # (n,)


def screen(model: MixedModel, clusters: Clusters, row_values: Values | None = None) -> Screened:
    """A row that is left out keeps its place, so that its cluster still has a state and a count of visits."""
    row_values = row_values or model.row_values(clusters.x)
    is_left_out = is_beyond(IMPOSSIBLE, model, clusters.x, clusters.y, row_values)
    is_left_out |= _is_past_level_limit(model, clusters)
    if not is_left_out.any():
        return Screened(clusters, row_values, is_left_out)
    cluster = clusters.codes
    nearest = source_rows(is_left_out, Ids(list(clusters.ids), cluster), np.arange(len(cluster)))
    x, target = clusters.x.take(nearest, axis=1), clusters.target.take(nearest)
    if (has_no_other := is_left_out[nearest]).any():
        x[:, has_no_other], target.values[has_no_other] = _usual_rows(model, x[:, has_no_other])
        target.censoring[has_no_other] = 0
    return Screened(replace(clusters, x=x, target=target), model.row_values(x), is_left_out)


def counted_history(model: MixedModel, rows: Rows, target: Target) -> Clusters:
    """The rows that count towards an average, by cluster and with their facts filled in."""
    clusters = group_rows(model.schema, whole_histories(model.schema, rows), target)
    is_counted = ~(doubtful_visits(model, clusters.x, clusters.y) | _is_past_level_limit(model, clusters))
    if not is_counted.any():
        raise InputError(
            "This is computed from the history, whose every visit is too far from training to count."
        )
    return clusters.select(is_counted)


def _usual_rows(model: MixedModel, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These rows moved into the range of training, each with a response that is harmless there."""
    for values, column in zip(x, model.schema.columns, strict=True):
        if column.low is not None:
            values.clip(column.low, column.high, out=values)
    x = np.ascontiguousarray(x)
    return x, model.family.placeholder(model.scaling.centre + model.scaling.scale * model.f(x))


def impossible_visits(model: MixedModel, rows: Rows, target: Target) -> np.ndarray:
    """(n,): which of these new visits no state will count."""
    return is_beyond(IMPOSSIBLE, model, rows.x, target.values, model.row_values(rows.x))


def doubtful_visits(model: MixedModel, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(n,): which visits are left out of whatever pools the clusters. The impossible ones are among them."""
    return is_beyond(DOUBTFUL, model, x, y, model.row_values(x))


def check_level_limit(model: MixedModel, rows: Rows, target: Target, ids: list[str]) -> None:
    """Refuse new visits that take one of these clusters past the limit. `rows` has their whole histories."""
    if len(model.schema.groups) * np.bincount(rows.codes).max(initial=0) <= model.structure.levels_allowed:
        return
    clusters = group_rows(model.schema, fill_facts(model.schema, rows), target)
    n_past = clusters.sums(_is_past_level_limit(model, clusters))
    if too_wide := sorted({clusters.ids[i] for i in np.flatnonzero(n_past).tolist()}.intersection(ids)):
        columns = " and ".join(map(repr, model.schema.groups))
        detail = f"Cluster {too_wide[0]!r} would have too many levels of {columns}: {LEVEL_LIMIT}"
        raise InputError(detail, column=model.schema.groups[0])


def _is_past_level_limit(model: MixedModel, clusters: Clusters) -> np.ndarray:
    """(n,): the earliest rows of a cluster with too many levels, which another version may have taken."""
    n_groups, allowed = len(model.schema.groups), model.structure.levels_allowed
    is_past = np.zeros(len(clusters.y), bool)
    for i in np.flatnonzero(n_groups * clusters.sizes > allowed):
        start, end = clusters.starts[i : i + 2]
        latest_first = clusters.level_keys[:, start:end].T[::-1].ravel()
        first_places = np.sort(np.unique(latest_first, return_index=True)[1])
        if len(first_places) > allowed:
            is_past[start : end - first_places[int(allowed)] // n_groups] = True
    return is_past
