"""All that can be asked of a model and its histories, and every change to those."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gbmixed_core import diagnostics, effects, forecasting
from gbmixed_core.errors import NoHistoryError, about_argument
from gbmixed_core.findings import note, quoted_list
from gbmixed_core.mixed import inference
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import ClusterState, CohortState, Result
from gbmixed_core.model import History, Model
from gbmixed_core.tables import Rows, Target, Visits
from gbmixed_core.tables.preparation import read_arm

from .first_stated import with_completed_histories
from .memory import MemoryStore
from .store import Removal, Store, Update
from .visits import update_with

HISTORY = "history"  # the argument for visits that count for one answer alone
_ROWS_SAMPLED = 100_000  # of a long history, for an average that a sample gives well enough
_CLUSTERS_LISTED = 5


@dataclass(frozen=True)
class Cohort:
    """Rows and visits come from `model.reader`. The answers are for one outcome, and the changes for all."""

    model: Model
    store: Store
    outcome_name: str | None = None  # by default the model's first
    supposed: Update | None = None

    @property
    def outcome(self) -> MixedModel:
        return self.model.target if self.outcome_name is None else self.model.outcomes[self.outcome_name]

    # Changes

    def update_with(self, visits: Visits) -> Update:
        """What these visits would lead to, unless they raise a question. Nothing is stored."""
        return update_with(self.model, self.store, visits)

    def add(self, update: Update) -> Sequence[int]:
        """Store an update that is of the history as it stands. Returns the ids of its observations."""
        return self.store.add(update)

    def remove(self, cluster: str, observation: int | None = None) -> Removal:
        """Withdraw one of a cluster's observations, or erase them all."""
        groups = {name: self.store.groups(name) for name in self.model.outcomes}
        linked = {other for each in groups.values() for other in each.linked_to([cluster])}
        others = {name: each.updated(removed=[cluster]) for name, each in groups.items()}
        return self.store.remove(cluster, observation, linked)._replace(others=others)

    # Other cohorts, for one answer

    def detached_for(self, rows: Rows) -> Self:
        """Over a copy of all that these rows need, so that they are answered without the store."""
        name = self.outcome.schema.target
        states, groups = self.store.states(name, rows.clusters), self.store.groups(name)
        stated = inference.first_stated(self.outcome, rows, states)
        history = None if stated is None else self.store.history(_clusters_that_state(rows, stated))
        return replace(self, store=MemoryStore.of_states(self.model, name, states, groups, history))

    def with_history(self, is_sample_enough: bool = False) -> Self:
        """Over a copy of the history, likewise."""
        history = self.store.history(None, _ROWS_SAMPLED if is_sample_enough else None)
        return replace(self, store=MemoryStore(self.model, history))

    def supposing(self, history: Visits, asked: Rows) -> Self:
        """As if these visits had been added. Each error and finding says that it is of `history`."""
        with about_argument(HISTORY):
            # What is only supposed may be as extreme as the user likes.
            update = self.update_with(
                history._replace(confirmed=[*history.confirmed, inference.EXTREME_VISIT])
            )
        findings, named = update.findings, set(asked.names)
        unasked = [cluster for cluster in update.visits.rows.clusters if cluster not in named]
        if unasked and not self.outcome.schema.groups:  # with groups, another cluster's visits do count
            words = "No row asks about cluster {ids}, whose visits therefore change nothing. Check the id."
            findings = [*findings, note("unasked_history", words, ids=quoted_list(unasked, _CLUSTERS_LISTED))]
        findings = [replace(one, argument=HISTORY) for one in findings]
        return replace(self, supposed=update._replace(findings=findings))

    # Answers for rows

    def estimates(self, rows: Rows) -> Result:
        return self._answer(rows, inference.estimates)

    def predict(self, rows: Rows, level: float, interval: str = "normal", thresholds: Any = None) -> Result:
        return self._answer(rows, inference.predict, level, interval, thresholds)

    def forecast(self, rows: Rows, level: float, thresholds: Any = None) -> Result:
        """For rows that were read as `partial`."""
        return self._answer(rows, forecasting.forecast, level, thresholds)

    def compare(
        self,
        rows: Rows,
        level: float,
        control: Any = None,
        treated: Any = None,
        residual_correlation: float = 0.0,
        carry_forward: bool = False,
    ) -> Result:
        """Each row's treatment effect. To `carry_forward` what they leave out, read the rows as `partial`."""
        arms = self._arms(control, treated)

        def effects_of(model: MixedModel, asked: Rows, states: CohortState) -> Result:
            complete = forecasting.carry_forward(model, asked, states) if carry_forward else asked
            return effects.individual_effects(model, complete, states, level, *arms, residual_correlation)

        return self._answer(rows, effects_of)

    def explain(self, rows: Rows) -> Result:
        return self._answer(rows, diagnostics.explain)

    def variance_components(self, rows: Rows) -> Result:
        return self._answer(rows, diagnostics.variance_components)

    def _answer(self, rows: Rows, answer: Callable[..., Result], *options: Any) -> Result:
        """`answer` takes the model, the rows, their clusters' states and the options."""
        model, states = self.outcome, self.states(rows.clusters)
        if (stated := inference.first_stated(model, rows, states)) is None:
            result = answer(model, rows, states, *options)
        else:
            history, groups = (
                self._history_of(_clusters_that_state(rows, stated)),
                self.store.groups(model.schema.target),
            )
            result = answer(
                model, *with_completed_histories(model, rows, stated, history, states, groups), *options
            )
            if "cluster" in result.columns:
                result = replace(result, columns={**result.columns, "cluster": rows.ids})
        if not (result.findings or self.supposed):
            return result
        findings = [finding.located(rows.row_names) for finding in result.findings]
        return replace(result, findings=[*findings, *(self.supposed.findings if self.supposed else ())])

    def _history_of(self, clusters: Sequence[str]) -> tuple[Rows, Target]:
        """With any visits that are supposed."""
        rows, target = self.store.history(clusters).of(self.outcome)
        if self.supposed is None:
            return rows, target
        more, of_more = History(self.supposed.visits.rows, self.supposed.visits.targets).of(self.outcome)
        return rows.followed_by(more), target.followed_by(of_more)

    def _arms(self, control: Any, treated: Any) -> tuple[Any, Any]:
        schema = self.outcome.schema
        if schema.treatment is None:
            return control, treated
        column = schema.columns[schema.treatment]
        return read_arm(control, column), read_arm(treated, column)

    # Answers about clusters

    def states(self, clusters: Sequence[str]) -> CohortState:
        name = self.outcome.schema.target
        stored = self.store.states(name, clusters)
        if self.supposed is None:
            return self.store.groups(name).states(stored)
        return self.supposed.groups[name].states(ChainMap(self.supposed.states[name], stored))  # type: ignore[arg-type]

    def cluster_state(self, cluster: str) -> ClusterState | None:
        states = self.states([cluster])
        return inference.describe_state(self.outcome, cluster, states) if cluster in states else None

    def random_effects(self) -> Result:
        return inference.random_effects_table(self.outcome, self.states(self.store.history().rows.clusters))

    # Answers from the whole history

    def group_effects(self, column: str, level: float) -> Result:
        groups = self.store.groups(self.outcome.schema.target)
        effects = inference.level_effects(groups, column, level)
        # Only the histories have the levels' names.
        named = self.store.history(groups.clusters_at(effects.columns["group"]))
        return inference.with_level_names(effects, named.rows.level_names)

    def average_effect(
        self, level: float, control: Any, treated: Any, by: str | None
    ) -> effects.AverageEffect:
        arms = self._arms(control, treated)
        return effects.average_effect(self.outcome, *self._observed(), level, *arms, by)

    def partial_dependence(self, feature: str, component: str, grid_size: int) -> Result:
        return diagnostics.partial_dependence(self.outcome, *self._observed(), feature, component, grid_size)

    def _observed(self) -> tuple[Rows, Target]:
        rows, target = self.store.history().of(self.outcome)
        if len(rows) == 0:
            raise NoHistoryError(
                "This is computed from the history, and the model has none. Add observations."
            )
        return rows, target


def _clusters_that_state(rows: Rows, stated: np.ndarray) -> list[str]:
    return rows.take(np.flatnonzero(~np.isnan(stated).all(axis=0))).clusters
