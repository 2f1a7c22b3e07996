"""A cluster's state: a pure function of a fitted model and that cluster's history."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.data import Rows, Schema, fill_facts, group_rows
from gbmixed_core.likelihood import Posteriors, unpack_posterior
from gbmixed_core.model import Model

from .result import Result

_STORED_FLOAT = np.dtype("<f8")


class State(NamedTuple):
    """All that a prediction needs of a history. It is of use only with the model that made it."""

    record: np.ndarray  # as in likelihood/posterior.py
    facts: np.ndarray  # the latest value of each of the schema's

    def to_bytes(self) -> bytes:
        return self.record.astype(_STORED_FLOAT).tobytes() + self.facts.astype(_STORED_FLOAT).tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes, schema: Schema) -> Self:
        values = np.frombuffer(stored, _STORED_FLOAT)
        record_size = len(values) - len(schema.facts)
        return cls(values[:record_size], values[record_size:])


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


class _States(Mapping[str, State]):
    """Many states in one array."""

    def __init__(self, ids: Sequence[str], posteriors: Posteriors, facts: np.ndarray) -> None:
        self._places = {cluster: place for place, cluster in enumerate(ids)}
        self._posteriors = posteriors
        self._facts = facts  # (c, facts)

    def __getitem__(self, cluster: str) -> State:
        place = self._places[cluster]
        records, offsets = self._posteriors
        return State(records[offsets[place] : offsets[place + 1]], self._facts[place])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def cluster_states(model: Model, rows: Rows, y: np.ndarray) -> Mapping[str, State]:
    """The state of each cluster, given that `rows` is the whole of its history, in any order."""
    if len(rows) == 0:
        return {}
    clusters = group_rows(model.schema, fill_facts(model.schema, rows), y)
    likelihood, values = model.likelihood_of(clusters)
    latest_facts = clusters.x[model.schema.fact_positions][:, clusters.starts[1:] - 1].T
    return _States(clusters.ids, likelihood.posteriors(values), latest_facts)


def describe_state(model: Model, cluster: str, state: State) -> ClusterState:
    n, u, V, G = unpack_posterior(state.record)
    T = model.scaling.to_user
    effects = dict(zip(model.effect_names, (T @ u).tolist(), strict=True))
    return ClusterState(cluster, n, effects, _symmetric(T @ V @ T.T), _symmetric(T @ G @ T.T))


def random_effects_table(model: Model, states: Mapping[str, State]) -> Result:
    """A row for each cluster, in the order of their ids."""
    described = [describe_state(model, cluster, states[cluster]) for cluster in sorted(states)]
    columns: dict[str, list[Any]] = {
        "cluster": [state.cluster for state in described],
        "n_observations": [state.n_observations for state in described],
    }
    for k, name in enumerate(model.effect_names):
        columns[name] = [state.effects[name] for state in described]
        columns[f"{name}_sd"] = [max(state.covariance[k, k], 0.0) ** 0.5 for state in described]
    return Result(columns)


def posteriors_for(model: Model, rows: Rows, states: Mapping[str, State]) -> tuple[Posteriors, np.ndarray]:
    """Records, and each row's place among them. A row of a new cluster has a prior of its own."""
    found = [None if name is None else states.get(name) for name in rows.names]
    records = [state.record for state in found if state is not None]
    known = Posteriors.joined(records)
    if len(records) == len(found):
        return known, rows.codes
    has_record = np.array([state is not None for state in found])
    place_of_name = has_record.cumsum() - 1
    places = place_of_name[rows.codes]
    new_rows = np.flatnonzero(~has_record[rows.codes])
    places[new_rows] = len(records) + np.arange(len(new_rows))
    return known.followed_by(model.priors(rows.x.take(new_rows, axis=1))), places


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
