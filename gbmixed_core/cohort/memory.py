"""The estimator's store: every observation in a few arrays."""

from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np

from gbmixed_core.mixed.inference import GroupMessages, State, cluster_states
from gbmixed_core.model import History, Model

from .store import Removal, Update


class MemoryStore:
    """A `Store`. An outcome's states are all computed when they are first needed."""

    def __init__(self, model: Model, history: History) -> None:
        self._model, self._history = model, history
        self._ids = np.arange(len(history.rows)) + 1
        self._last_id = max(len(history.rows), model.last_observation)
        self._known: dict[str, tuple[ChainMap[str, State], GroupMessages]] = {}  # by outcome

    @classmethod
    def of_states(
        cls,
        model: Model,
        outcome: str,
        states: Mapping[str, State],
        groups: GroupMessages,
        history: History | None = None,
    ) -> Self:
        """A store that knows these states, and no observation but those of any `history`."""
        store = cls(model, history or model.empty_history)
        store._known[outcome] = ChainMap({}, states), groups  # type: ignore[arg-type]
        return store

    def history(self, clusters: Collection[str] | None = None, most_rows: int | None = None) -> History:
        return (
            self._history if clusters is None else self._history.take(np.flatnonzero(self._are_of(clusters)))
        )

    def states(self, outcome: str, clusters: Sequence[str]) -> Mapping[str, State]:
        return self._computed(outcome)[0]

    def groups(self, outcome: str) -> GroupMessages:
        return self._computed(outcome)[1]

    def add(self, update: Update) -> Sequence[int]:
        for outcome, fresh in update.states.items():
            states, _ = self._computed(outcome)
            states.update(fresh)
            self._known[outcome] = states, update.groups[outcome]
        rows, targets = update.visits.rows, update.visits.targets
        ids = range(self._last_id + 1, self._last_id + 1 + len(rows))
        self._history = self._history.followed_by(History(rows, targets))
        self._ids, self._last_id = np.append(self._ids, np.array(ids, int)), self._last_id + len(rows)
        return ids

    def remove(self, cluster: str, observation: int | None, linked: Collection[str]) -> Removal:
        is_removed = self._are_of([cluster]) if observation is None else self._ids == observation
        self._history, self._ids = self._history.take(np.flatnonzero(~is_removed)), self._ids[~is_removed]
        self._known = {}
        return Removal(int(is_removed.sum()), self._history.rows.clusters)

    def _are_of(self, clusters: Collection[str]) -> np.ndarray:
        rows, wanted = self._history.rows, set(clusters)
        return np.array([name in wanted for name in rows.names], bool)[rows.codes]

    def _computed(self, name: str) -> tuple[ChainMap[str, State], GroupMessages]:
        if name not in self._known:
            outcome = self._model.outcomes[name]
            states = cluster_states(outcome, *self._history.of(outcome))
            # Later states go into the first map, so that the table of all the others is never copied.
            self._known[name] = ChainMap({}, states), GroupMessages.empty(outcome).updated(states)  # type: ignore[arg-type]
        return self._known[name]
