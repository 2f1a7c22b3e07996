"""A cluster's state: a pure function of a fitted model and that cluster's history."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.data import Rows, group_rows
from gbmixed_core.likelihood import Posteriors, unpack_posterior
from gbmixed_core.model import Model

from .result import Result

_STORED = np.dtype("<f8")


class State(NamedTuple):
    """All that a prediction needs of a history. It is of use only with the model that made it."""

    record: np.ndarray  # as in likelihood/posterior.py

    def to_bytes(self) -> bytes:
        return self.record.astype(_STORED).tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        return cls(np.frombuffer(stored, _STORED))


@dataclass(frozen=True)
class ClusterState:
    """A state in the units of the user's columns."""

    cluster: str
    n_observations: int
    effects: dict[str, float]  # the intercept and each slope
    covariance: np.ndarray  # of the effects, given the history
    prior_covariance: np.ndarray  # G for this cluster


class _States(Mapping[str, State]):
    """Many states in one array."""

    def __init__(self, ids: Sequence[str], posteriors: Posteriors) -> None:
        self._places = {cluster: place for place, cluster in enumerate(ids)}
        self._posteriors = posteriors

    def __getitem__(self, cluster: str) -> State:
        place, (records, offsets) = self._places[cluster], self._posteriors
        return State(records[offsets[place] : offsets[place + 1]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def cluster_states(model: Model, rows: Rows, y: np.ndarray) -> Mapping[str, State]:
    """The state of each cluster, given that `rows` is the whole of its history, in any order."""
    if len(rows) == 0:
        return {}
    clusters = group_rows(model.schema, rows, y)
    return _States(clusters.ids, Posteriors.given(*model.likelihood_inputs(clusters)))


def describe_state(model: Model, cluster: str, state: State) -> ClusterState:
    n, u, V, G = unpack_posterior(state.record)
    T = model.scaling.to_user
    effects = dict(zip(model.effect_names, (T @ u).tolist(), strict=True))
    return ClusterState(cluster, n, effects, _symmetric(T @ V @ T.T), _symmetric(T @ G @ T.T))


def effects_table(model: Model, states: Mapping[str, State]) -> Result:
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
    is_known = np.array([state is not None for state in found])
    places = (is_known.cumsum() - 1)[rows.codes]
    new = np.flatnonzero(~is_known[rows.codes])
    places[new] = len(records) + np.arange(len(new))
    priors = Posteriors.priors(model.L(rows.x.take(new, axis=1)))
    offsets = np.concatenate([known.offsets, len(known.records) + priors.offsets[1:]])
    return Posteriors(np.concatenate([known.records, priors.records]), offsets), places


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
