"""A model of named outcomes, and the observations that they share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import RequestReader, Rows, Target
from gbmixed_core.tables.privacy import with_levels_erased


@dataclass(frozen=True)
class Model:
    """A mixed model for each outcome, by the name of its column. Their schemas differ only in the target."""

    outcomes: Mapping[str, MixedModel]  # the first is the one that a request means unless it names another
    last_observation: int = 0  # it trained on none with a higher id

    @classmethod
    def of(cls, *outcomes: MixedModel, last_observation: int = 0) -> Self:
        return cls({outcome.schema.target: outcome for outcome in outcomes}, last_observation)

    @cached_property
    def target(self) -> MixedModel:
        return next(iter(self.outcomes.values()))

    @cached_property
    def reader(self) -> RequestReader:
        return RequestReader([outcome.schema for outcome in self.outcomes.values()])

    @cached_property
    def empty_history(self) -> "History":
        rows = Rows([], np.zeros(0, np.intp), np.zeros((len(self.target.schema.columns), 0)))
        return History(rows, dict.fromkeys(self.outcomes, Target.exact(np.zeros(0))))


class History(NamedTuple):
    """Observations as a model codes them, in any order."""

    rows: Rows
    targets: Mapping[str, Target]  # by outcome, and NaN where a visit did not measure it

    def of(self, outcome: MixedModel) -> tuple[Rows, Target]:
        """The observations that measured one outcome."""
        target = self.targets[outcome.schema.target]
        if not np.isnan(target.values).any():
            return self.rows, target
        measured = np.flatnonzero(~np.isnan(target.values))
        return self.rows.take(measured), target.take(measured)

    def take(self, index: np.ndarray) -> Self:
        targets = {name: one.take(index) for name, one in self.targets.items()}
        return type(self)(self.rows.take(index), targets)

    def followed_by(self, other: Self) -> Self:
        targets = {name: one.followed_by(other.targets[name]) for name, one in self.targets.items()}
        return type(self)(self.rows.followed_by(other.rows), targets)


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
