"""All that can be asked of a model and its histories, and every change to those."""

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gbmixed_core import diagnostics, effects, evaluation, events, forecasting
from gbmixed_core.errors import InputError, NoHistoryError, about_argument
from gbmixed_core.findings import Finding, note, quoted_list
from gbmixed_core.mixed import inference
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import ClusterState, CohortState, GroupMessages, Result, State
from gbmixed_core.model import Model
from gbmixed_core.tables import History, Rows, Target, Visits, read_time
from gbmixed_core.tables.preparation import read_arm

from .completion import with_completed_histories, with_covariates_on_record
from .matching import SECOND_VALUE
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
    as_of: float | None = None  # the store then has nothing that was recorded later
    findings: Sequence[Finding] = ()  # that every answer repeats

    @property
    def outcome(self) -> MixedModel:
        return self.model.target if self.outcome_name is None else self.model.outcomes[self.outcome_name]

    @property
    def groups(self) -> GroupMessages:
        name = self.outcome.schema.target
        return self.store.groups(name) if self.supposed is None else self.supposed.groups[name]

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

    def about(self, marker: str | None) -> Self:
        """One whose answers are for that marker, or else for the target."""
        return (
            self if marker is None else replace(self, outcome_name=self.model.outcome(marker).schema.target)
        )

    def until(self, as_of: Any, clusters: Sequence[str], is_for_event: bool = False) -> Self:
        """For these clusters, over what had been recorded by then.

        With groups an outcome's answers rest on every cluster, while an event's risk never does.
        """
        if as_of is None:
            return self
        return self.at_time(read_time(self.outcome.schema, as_of, "as_of"), clusters, is_for_event)

    def at_time(self, time: float, clusters: Sequence[str], is_for_event: bool = False) -> Self:
        """As `until`, for a time that has been read."""
        schema = self.outcome.schema
        is_pooled = schema.groups and not is_for_event
        needs_all = is_pooled and self.has_visits_after(time)
        known = self._history_of(None if needs_all else clusters).until(schema, time)
        if is_pooled and not needs_all:
            states, groups = {schema.target: self.states(clusters).of_clusters}, {schema.target: self.groups}
            store = MemoryStore.of_states(self.model, states, groups, known)
        else:
            store = MemoryStore(self.model, known)
        return replace(self, store=store, supposed=None, as_of=time)

    def has_visits_after(self, time: float) -> bool:
        """For a model with groups."""
        return bool((self.groups.latest_times > time).any())

    def detached_for(self, rows: Rows, needs_histories: bool = False) -> Self:
        """Over a copy of all that these rows need, so that they are answered without the store."""
        name = self.outcome.schema.target
        states = {each: self.store.states(each, rows.clusters) for each in (name, *self.model.event_names)}
        stated = inference.first_stated(self.outcome, rows, states[name])
        needed = [
            *(rows.clusters if needs_histories else ()),
            *self.unmeasured(rows, states[name]),
            *(() if stated is None else _clusters_that_state(rows, stated)),
        ]
        history = self.store.history(set(needed)) if needed else None
        return replace(
            self, store=MemoryStore.of_states(self.model, states, {name: self.store.groups(name)}, history)
        )

    def with_history(self, is_sample_enough: bool = False) -> Self:
        """Over a copy of the history, likewise."""
        history = self.store.history(None, _ROWS_SAMPLED if is_sample_enough else None)
        return replace(self, store=MemoryStore(self.model, history))

    def supposing(self, history: Visits, asked: Rows) -> Self:
        """As if these visits had been added. Each error and finding says that it is of `history`."""
        with about_argument(HISTORY):
            # What is only supposed may be as extreme as the user likes, and stands in for what is stored.
            confirmed = [*history.confirmed, inference.EXTREME_VISIT, SECOND_VALUE]
            visits = history._replace(confirmed=confirmed, replaces=self.outcome.schema.has_one_row_per_time)
            update = update_with(self.model, self.store, visits, is_scored=False)
        findings, named = update.findings, set(asked.names)
        unasked = [cluster for cluster in history.rows.clusters if cluster not in named]
        if unasked and not self.outcome.schema.groups:  # with groups, another cluster's visits do count
            words = "No row asks about cluster {ids}, whose visits therefore change nothing. Check the id."
            findings = [*findings, note("unasked_history", words, ids=quoted_list(unasked, _CLUSTERS_LISTED))]
        return replace(self, supposed=update, findings=[replace(one, argument=HISTORY) for one in findings])

    # Answers for rows

    def estimates(self, rows: Rows) -> Result:
        return self._answer(rows, inference.estimates)

    def predict(self, rows: Rows, level: float, interval: str = "normal", thresholds: Any = None) -> Result:
        return self._answer(rows, inference.predict, level, interval, thresholds)

    def forecast(self, rows: Rows, level: float, thresholds: Any = None) -> Result:
        """For rows that were read as `partial`."""
        return self._beside_event(rows, self._answer(rows, forecasting.forecast, level, thresholds))

    def risk(self, rows: Rows, level: float, below: Any = None, above: Any = None) -> Result:
        """Likewise. It is of the event or, given a limit, of the outcome's passing that."""
        if below is not None or above is not None:
            limits, entry = (below, above), self.model.event and self.model.event.usual_entry
            passing = self._answer(rows, forecasting.chance_of_passing, level, limits, self.as_of, entry)
            return self._beside_event(rows, passing)
        if self.outcome_name is not None and self.model.event:
            detail = (
                "marker: give above or below, for the chance that it passes a limit. For the event, leave "
                "it out."
            )
            raise InputError(detail, "marker")
        return self._located(rows, events.risk(self.event, rows, self._outlook(rows), level))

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
        """For rows that were read as `partial`. One that leaves a covariate out is a forecast's."""

        def carried(model: MixedModel, asked: Rows, states: CohortState) -> Result:
            schema = model.schema
            lacks_size = schema.description.denominator and np.isnan(asked.x[schema.size_column]).any()
            if asked.omitted or lacks_size:
                asked = forecasting.carry_forward(model, asked, states)
            return diagnostics.explain(model, asked, states)

        result = self._answer(rows, carried)
        if self.explains_forecasts(rows):
            result = self._with_moves(rows, result)
        if self.model.event is None:
            return result
        return _joined(
            result, events.explain(self.model.event, self.model.schemas, self._outlook(rows)), rows
        )

    def explains_forecasts(self, rows: Rows) -> bool:
        """Where the time is a model's only covariate, a forecast's row has nothing to leave out."""
        schema = self.outcome.schema
        return bool(rows.omitted) or {*schema.features.tolist()} <= {*schema.clocks}

    def _with_moves(self, rows: Rows, explained: Result) -> Result:
        forecasts, history = self._answer(rows, forecasting.forecast), self._history_of(rows.clusters)
        states, asked = self.states(rows.clusters), rows
        if self.unmeasured(rows, states) and len(history.rows):
            asked = with_covariates_on_record(self.outcome.schema, rows, history)
        estimates = forecasts.columns["estimate"]
        moves = evaluation.what_visits_moved(self.groups, asked, states, history, estimates)
        columns = diagnostics.as_forecast(self.outcome, rows, explained.columns, estimates) | {
            "forecast": moves
        }
        return replace(forecasts if rows.omitted else explained, columns=columns)

    def variance_components(self, rows: Rows) -> Result:
        return self._answer(rows, diagnostics.variance_components)

    def _answer(self, rows: Rows, answer: Callable[..., Result], *options: Any) -> Result:
        """`answer` takes the model, the rows, their clusters' states and the options."""
        model, states = self.outcome, self.states(rows.clusters)
        if (unmeasured := self.unmeasured(rows, states)) and len(
            (others := self._history_of(unmeasured)).rows
        ):
            rows = with_covariates_on_record(model.schema, rows, others)
        if (stated := inference.first_stated(model, rows, states)) is None:
            result = answer(model, rows, states, *options)
        else:
            history = self._history_of(_clusters_that_state(rows, stated)).of(model.schema)
            groups = self.store.groups(model.schema.target)
            result = answer(
                model, *with_completed_histories(model, rows, stated, history, states, groups), *options
            )
            if "cluster" in result.columns:
                result = replace(result, columns={**result.columns, "cluster": rows.ids})
        return self._located(rows, result)

    def unmeasured(self, rows: Rows, states: Mapping[str, State]) -> list[str]:
        """The clusters that have none of these states, but may have a history of other markers."""
        return [name for name in rows.clusters if name not in states] if len(self.model.outcomes) > 1 else []

    def _located(self, rows: Rows, result: Result) -> Result:
        if not (result.findings or self.findings):
            return result
        return replace(
            result, findings=[*(one.located(rows.row_names) for one in result.findings), *self.findings]
        )

    @property
    def event(self) -> events.EventModel:
        if self.model.event is None:
            detail = (
                "This model has no event. Train one with `event` or, for the risk of passing a limit, give "
                "above or below."
            )
            raise InputError(detail, "event")
        return self.model.event

    def standings(self, clusters: Sequence[str]) -> Mapping[str, State]:
        """The event's states, as `Store.states` gives them."""
        (name,) = self.model.event_names
        if self.as_of is not None:  # the store may hold every cluster, of which few are needed
            return self.model.states(name, self.store.history(clusters))
        states = self.store.states(name, clusters)
        return states if self.supposed is None else ChainMap(self.supposed.states[name], states)  # type: ignore[arg-type]

    def _outlook(self, rows: Rows) -> events.Outlook:
        event, outcomes = self.event, list(self.model.outcomes.values())
        return events.Outlook.of(event, outcomes, rows, self.standings(rows.clusters), self.as_of)

    def _beside_event(self, rows: Rows, result: Result) -> Result:
        """With the chance of being free of any event at each row's time."""
        return (
            _joined(result, events.event_free(self.event, self._outlook(rows)), rows)
            if self.model.event
            else result
        )

    def _history_of(self, clusters: Sequence[str] | None) -> History:
        """With any visits that are supposed."""
        history, schema = self.store.history(clusters), self.model.target.schema
        return history if self.supposed is None else self.supposed.changes.applied_to(schema, history)

    def _arms(self, control: Any, treated: Any) -> tuple[Any, Any]:
        schema = self.outcome.schema
        if schema.treatment is None:
            return control, treated
        column = schema.columns[schema.treatment]
        return read_arm(control, column), read_arm(treated, column)

    # Answers about clusters

    def endings(self, clusters: Sequence[str]) -> Result:
        """Whether each stored cluster has had the event, and when."""
        return Result(self._outlook(self.outcome.schema.bare_rows(clusters, np.nan)).ending())

    def states(self, clusters: Sequence[str]) -> CohortState:
        name = self.outcome.schema.target
        stored = self.store.states(name, clusters)
        if self.supposed is not None:
            stored = ChainMap(self.supposed.states[name], stored)  # type: ignore[arg-type]
        return self.groups.states(stored)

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
        average = effects.average_effect(self.outcome, *self._observed(), level, *arms, by)
        if self.model.event is None:
            return average
        codes = self.outcome.schema.contrast(*arms)
        return replace(average, risk_differences=events.risk_differences(self.model.event, codes, level))

    def importance(self, component: str) -> Result:
        return (
            events.importance(self.event)
            if component == events.EVENT
            else diagnostics.importance(self.outcome, component)
        )

    def partial_dependence(self, feature: str, component: str, grid_size: int) -> Result:
        observed = self._observed()
        if component != events.EVENT:
            return diagnostics.partial_dependence(self.outcome, *observed, feature, component, grid_size)
        outcomes = list(self.model.outcomes.values())
        return events.partial_dependence(self.event, outcomes, self.store.history(), feature, grid_size)

    def _observed(self) -> tuple[Rows, Target]:
        rows, target = self.store.history().of(self.outcome.schema)
        if len(rows) == 0:
            raise NoHistoryError(
                "This is computed from the history, and the model has none. Add observations."
            )
        return rows, target


def _joined(result: Result, beside: Result, rows: Rows) -> Result:
    findings = [*result.findings, *(one.located(rows.row_names) for one in beside.findings)]
    return replace(result, columns={**result.columns, **beside.columns}, findings=findings)


def _clusters_that_state(rows: Rows, stated: np.ndarray) -> list[str]:
    return rows.take(np.flatnonzero(~np.isnan(stated).all(axis=0))).clusters
