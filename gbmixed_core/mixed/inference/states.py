"""A cluster's state: a pure function of a fitted model and that cluster's history."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.likelihood import (
    MEAN,
    LevelPosterior,
    LevelPriors,
    Posteriors,
    Values,
    cluster_posterior,
    unpack_posterior,
)
from gbmixed_core.tables import Clusters, Rows, Target, group_rows, whole_histories
from gbmixed_core.tables.ragged import ranges, starts_of

from .result import Result
from .screening import screen
from .summaries import Summaries, summarise, summary_size

_STORED_FLOAT = np.dtype("<f8")


class State(NamedTuple):
    """All that a prediction or a forecast needs of a history. It holds only for the model that made it."""

    record: np.ndarray  # as in likelihood/posterior.py
    summary: np.ndarray  # as in summaries.py

    @property
    def n_rows(self) -> int:
        return unpack_posterior(self.record).n_observations

    def to_bytes(self) -> bytes:
        return np.concatenate(self, dtype=_STORED_FLOAT).tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes, model: MixedModel | None) -> Self:
        """Without a model it is an event's state, which is all summary."""
        values = np.frombuffer(stored, _STORED_FLOAT)
        first_of_summary = len(values) - summary_size(model) if model else 0
        return cls(values[:first_of_summary], values[first_of_summary:])


@dataclass(frozen=True)
class ClusterState:
    """What a model knows of one cluster, in the units of the data's columns.

    Attributes
    ----------
    cluster : str
        The cluster's id.
    n_observations : int
        The number of rows in its history.
    effects : dict of str to float
        The posterior mean of its random intercept, and of each random slope.
    covariance : ndarray of shape (n_effects, n_effects)
        The covariance of those effects, given the history.
    prior_covariance : ndarray of shape (n_effects, n_effects)
        Their covariance before any history is used: G for this cluster.
    """

    cluster: str
    n_observations: int
    effects: dict[str, float]
    covariance: np.ndarray
    prior_covariance: np.ndarray


class CohortState(Mapping[str, State]):
    """All that an answer rests on: some clusters' states and, with groups, what all say of the levels."""

    def __init__(self, of_clusters: Mapping[str, State], levels: LevelPosterior | None) -> None:
        self.of_clusters, self.levels = of_clusters, levels

    @classmethod
    def none(cls, model: MixedModel) -> Self:
        return cls({}, model.level_posterior(None))

    def __getitem__(self, cluster: str) -> State:
        return self.of_clusters[cluster]

    def __iter__(self) -> Iterator[str]:
        return iter(self.of_clusters)

    def __len__(self) -> int:
        return len(self.of_clusters)


class StateTable(Mapping[str, State]):
    """Many states in a few arrays, each in the order of `ids`."""

    def __init__(self, ids: Sequence[str], posteriors: Posteriors, summaries: np.ndarray) -> None:
        self.ids, self.posteriors, self.summaries = ids, posteriors, summaries

    @classmethod
    def of(cls, states: Mapping[str, State], model: MixedModel | None) -> "StateTable":
        """These states as a table. There must be at least one. Without a model they are an event's."""
        if isinstance(states, StateTable):
            return states
        records, summaries = zip(*states.values(), strict=True)
        posteriors = Posteriors.joined(list(records), bool(model and model.structure.records_have_visits))
        return cls(list(states), posteriors, np.array(summaries))

    @classmethod
    def from_bytes(cls, ids: Sequence[str], stored: Sequence[bytes], model: MixedModel | None) -> Self:
        tail_size = summary_size(model) if model else len(stored[0]) // _STORED_FLOAT.itemsize
        values = np.frombuffer(b"".join(stored), _STORED_FLOAT)
        record_sizes = np.fromiter(map(len, stored), np.int64) // _STORED_FLOAT.itemsize - tail_size
        part_sizes = np.column_stack([record_sizes, np.full(len(ids), tail_size)]).ravel()
        is_record = np.tile([True, False], len(ids)).repeat(part_sizes)
        has_visits = bool(model and model.structure.records_have_visits)
        posteriors = Posteriors(values[is_record], np.append(0, record_sizes.cumsum()), has_visits)
        return cls(ids, posteriors, values[~is_record].reshape(len(ids), tail_size))

    def without(self, clusters: Collection[str]) -> Self:
        kept = np.flatnonzero([cluster not in clusters for cluster in self.ids])
        firsts, sizes = self.posteriors.offsets[kept], np.diff(self.posteriors.offsets)[kept]
        records, offsets = self.posteriors.records[ranges(firsts, sizes)], starts_of(sizes)
        posteriors = self.posteriors._replace(records=records, offsets=offsets)
        return type(self)([self.ids[place] for place in kept.tolist()], posteriors, self.summaries[kept])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {cluster: place for place, cluster in enumerate(self.ids)}

    def places_of(self, names: Sequence[str | None]) -> np.ndarray:
        """−1 for a cluster that it lacks."""
        return np.array([self._places.get(name or "", -1) for name in names], np.intp)

    def __getitem__(self, cluster: str) -> State:
        place = self._places[cluster]
        records, offsets = self.posteriors.records, self.posteriors.offsets
        return State(records[offsets[place] : offsets[place + 1]], self.summaries[place])

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __len__(self) -> int:
        return len(self.ids)


def cluster_states(
    model: MixedModel, rows: Rows, target: Target, priors: LevelPriors | None = None
) -> Mapping[str, State]:
    """The state of each cluster, given that `rows` is the whole of its history, in any order.

    `priors` are what other clusters say of the groups. They matter only for rows that are not Gaussian.
    """
    if len(rows) == 0:
        return {}
    clusters = group_rows(model.schema, whole_histories(model.schema, rows), target)
    return states_of(model, clusters, priors)


def states_of(
    model: MixedModel, clusters: Clusters, priors: LevelPriors | None = None, row_values: Values | None = None
) -> StateTable:
    """The states of clusters whose rows are already sorted, and have their facts filled in."""
    clusters, row_values, is_left_out = screen(model, clusters, row_values)
    likelihood, values = model.likelihood_of(clusters, priors, row_values, is_left_out)
    posteriors, deletion_residuals, y = likelihood.cluster_fit(values)
    if not model.family.adds_noise:
        y = model.scaling.rough_predictor(model.schema, model.family, clusters.x, clusters.y)
    by_row = [y, y - values[MEAN][0], deletion_residuals]
    if is_left_out.any():
        is_summarised = ~is_left_out | clusters.to_rows(clusters.sums(~is_left_out) == 0)
        clusters, by_row = clusters.select(is_summarised), [each[is_summarised] for each in by_row]
    return StateTable(clusters.ids, posteriors, summarise(model, clusters, *by_row))


def describe_state(model: MixedModel, cluster: str, states: CohortState) -> ClusterState:
    """One cluster's random effects and their covariances, in the user's units."""
    own = Posteriors.joined([states[cluster].record], model.structure.records_have_visits)
    n, u, V, G = cluster_posterior(own.given(states.levels), 0)
    T = model.scaling.to_user
    effects = dict(zip(model.effect_names, (T @ u).tolist(), strict=True))
    return ClusterState(cluster, n, effects, _symmetric(T @ V @ T.T), _symmetric(T @ G @ T.T))


def random_effects_table(model: MixedModel, states: CohortState) -> Result:
    """Each cluster's random effects with their SDs, in the order of the ids."""
    described = [describe_state(model, cluster, states) for cluster in sorted(states)]
    columns: dict[str, list[Any]] = {
        "cluster": [state.cluster for state in described],
        "n_observations": [state.n_observations for state in described],
    }
    for k, name in enumerate(model.effect_names):
        columns[name] = [state.effects[name] for state in described]
        columns[f"{name}_sd"] = [max(state.covariance[k, k], 0.0) ** 0.5 for state in described]
    return Result(columns)


def posteriors_for(model: MixedModel, rows: Rows, states: CohortState) -> tuple[Posteriors, np.ndarray]:
    """The posterior records that these rows need, and each row's place among them.

    Each row of a new cluster gets a prior of its own, with G from that row alone.
    """
    if table := _as_table(rows, states):
        known, places = table.posteriors.given(states.levels), table.places_of(rows.names)[rows.codes]
    else:
        found = [None if name is None else states.of_clusters.get(name) for name in rows.names]
        records = [state.record for state in found if state is not None]
        known = Posteriors.joined(records, model.structure.records_have_visits).given(states.levels)
        if len(records) == len(found):
            return known, rows.codes
        has_record = np.array([state is not None for state in found])
        places = np.where(has_record, has_record.cumsum() - 1, -1)[rows.codes]
    if not len(new_rows := np.flatnonzero(places < 0)):
        return known, places
    places[new_rows] = len(known.offsets) - 1 + np.arange(len(new_rows))
    return known.followed_by(model.priors(rows.x.take(new_rows, axis=1))), places


def summaries_for(model: MixedModel, rows: Rows, states: Mapping[str, State]) -> Summaries:
    """The summary of each row's cluster, or NaN for a cluster that has no history."""
    if table := _as_table(rows, states):
        places = table.places_of(rows.names)[rows.codes]
        return Summaries.unpack(model, np.where(places[:, None] < 0, np.nan, table.summaries[places]))
    found = [None if name is None else states.get(name) for name in rows.names]
    packed = np.full((len(found), summary_size(model)), np.nan)
    for place, state in enumerate(found):
        if state is not None:
            packed[place] = state.summary
    return Summaries.unpack(model, packed[rows.codes])


def _as_table(rows: Rows, states: Mapping[str, State]) -> StateTable | None:
    """Where the rows ask about all of a table's clusters, it need not be taken apart."""
    table = states.of_clusters if isinstance(states, CohortState) else states
    return table if isinstance(table, StateTable) and len(table) <= len(rows.names) else None


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
