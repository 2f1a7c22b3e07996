"""A model of named outcomes and an event."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.events import EventModel
from gbmixed_core.findings import quoted_list
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import State, cluster_states
from gbmixed_core.mixed.likelihood import LevelPriors
from gbmixed_core.tables import Headers, History, RequestReader, Rows, Schema
from gbmixed_core.tables.privacy import with_levels_erased


@dataclass(frozen=True)
class Model:
    """A mixed model for each outcome, by the name of its column, and the hazard of any event.

    The outcomes' schemas have the same columns. Each outcome, and the event, has a state for each cluster.
    """

    outcomes: Mapping[str, MixedModel]  # the target, and then the markers
    last_observation: int = 0  # it trained on none with a higher id
    event: EventModel | None = None

    @classmethod
    def of(cls, *outcomes: MixedModel, last_observation: int = 0, event: EventModel | None = None) -> Self:
        return cls({outcome.schema.target: outcome for outcome in outcomes}, last_observation, event)

    @cached_property
    def target(self) -> MixedModel:
        return next(iter(self.outcomes.values()))

    def outcome(self, marker: str | None) -> MixedModel:
        """The one that a request names, or else the target."""
        if marker is None:
            return self.target
        names = list(self.outcomes)
        if not isinstance(marker, str) or (place := Headers(names).find(marker)) is None:
            hint = did_you_mean(str(marker), names) or f" It follows {quoted_list(names, len(names))}."
            raise InputError(f"marker: the model has no marker {marker!r:.60}.{hint}", "marker")
        return self.outcomes[names[place]]

    @cached_property
    def schemas(self) -> list[Schema]:
        return [outcome.schema for outcome in self.outcomes.values()]

    @cached_property
    def reader(self) -> RequestReader:
        return RequestReader(self.schemas)

    @cached_property
    def empty_history(self) -> History:
        rows = Rows([], np.zeros(0, np.intp), np.zeros((len(self.target.schema.columns), 0)))
        return History.unmeasured(self.schemas, rows)

    @cached_property
    def event_names(self) -> tuple[str, ...]:
        """The name under which the event's states are kept, if there is one: that of its status."""
        return self.target.schema.description.event_columns[1:]

    def states(self, name: str, history: History, priors: LevelPriors | None = None) -> Mapping[str, State]:
        """An outcome's or the event's, from whole histories. `priors` are as for `cluster_states`."""
        if self.event and name in self.event_names:
            return self.event.states(list(self.outcomes.values()), history)
        return cluster_states(self.outcomes[name], *history.of(self.outcomes[name].schema), priors)

    def stored_state(self, name: str, stored: bytes) -> State:
        return State.from_bytes(stored, self.outcomes.get(name))


def without_levels(model: Model, erased: Mapping[str, Collection[str]]) -> Model:
    """The model without the text of these levels, by column. A row that has one then counts as missing."""
    return replace(model, outcomes={name: _without(one, erased) for name, one in model.outcomes.items()})


def _without(model: MixedModel, erased: Mapping[str, Collection[str]]) -> MixedModel:
    columns = tuple(
        with_levels_erased(column, erased.get(column.name, ())) for column in model.schema.columns
    )
    terms = {
        f"{old.name}={old_level}": f"{old.name}={new_level}"
        for old, new in zip(model.schema.columns, columns, strict=True)
        for old_level, new_level in zip(old.levels, new.levels, strict=True)
    }

    def renamed(records: list[dict[str, Any]] | None) -> list[dict[str, Any]] | None:
        return records and [
            record | {"term": terms.get(record["term"], record["term"])} for record in records
        ]

    slopes = tuple(slope._replace(name=terms.get(slope.name, slope.name)) for slope in model.scaling.slopes)
    report = replace(
        model.report,
        coefficients=renamed(model.report.coefficients),
        variance_components=renamed(model.report.variance_components),
    )
    schema, scaling = replace(model.schema, columns=columns), replace(model.scaling, slopes=slopes)
    return replace(model, schema=schema, scaling=scaling, report=report)
