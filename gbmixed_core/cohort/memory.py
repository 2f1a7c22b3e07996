"""The estimator's store: every observation in a few arrays."""

from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np

from gbmixed_core.mixed.inference import GroupMessages, State
from gbmixed_core.model import Model
from gbmixed_core.tables import History

from .store import Removal, Update


class MemoryStore:
    """A `Store`. An outcome's states are all computed when they are first needed, and so are the event's."""

    def __init__(self, model: Model, history: History) -> None:
        ids = np.arange(len(history.rows)) + 1 if history.ids is None else history.ids
        self._model, self._history = model, history._replace(ids=ids)
        self.last_trained_id = model.last_observation
        self._last_id = max(len(history.rows), model.last_observation)
        # Later states go into the first map, so that the table of all the others is never copied.
        self._states: dict[str, ChainMap[str, State]] = {}
        self._groups: dict[str, GroupMessages] = {}

    @classmethod
    def of_states(
        cls,
        model: Model,
        states: Mapping[str, Mapping[str, State]],
        groups: Mapping[str, GroupMessages],
        history: History | None = None,
    ) -> Self:
        """A store that knows these states, by name, and no observation but those of any `history`."""
        store = cls(model, history or model.empty_history)
        store._states = {name: ChainMap({}, some) for name, some in states.items()}  # type: ignore[arg-type]
        store._groups = dict(groups)
        return store

    def history(self, clusters: Collection[str] | None = None, most_rows: int | None = None) -> History:
        return (
            self._history if clusters is None else self._history.take(np.flatnonzero(self._are_of(clusters)))
        )

    def states(self, outcome: str, clusters: Sequence[str]) -> Mapping[str, State]:
        if outcome not in self._states:
            states = self._model.states(outcome, self._history)
            if outcome in self._model.outcomes:
                self._groups[outcome] = GroupMessages.empty(self._model.outcomes[outcome]).updated(states)
            self._states[outcome] = ChainMap({}, states)  # type: ignore[arg-type]
        return self._states[outcome]

    def groups(self, outcome: str) -> GroupMessages:
        self.states(outcome, ())
        return self._groups[outcome]

    def add(self, update: Update) -> Sequence[int]:
        for name in self._states.keys() & update.states.keys():
            self._states[name].update(update.states[name])
        self._groups |= update.groups
        changes = update.changes
        ids = range(self._last_id + 1, self._last_id + 1 + len(changes.added.rows))
        numbered = changes._replace(added=changes.added._replace(ids=np.array(ids, int)))
        self._history = numbered.applied_to(self._model.target.schema, self._history)
        self._last_id += len(ids)
        return ids

    def remove(self, cluster: str, observation: int | None, linked: Collection[str]) -> Removal:
        is_removed = (
            self._are_of([cluster])
            if observation is None
            else np.equal(np.asarray(self._history.ids), observation)
        )
        self._history = self._history.take(np.flatnonzero(~is_removed))
        self._states = {}
        return Removal(int(is_removed.sum()), self._history.rows.clusters)

    def _are_of(self, clusters: Collection[str]) -> np.ndarray:
        rows, wanted = self._history.rows, set(clusters)
        return np.array([name in wanted for name in rows.names], bool)[rows.codes]
