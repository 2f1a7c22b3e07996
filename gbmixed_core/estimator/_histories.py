"""The observations that an estimator has seen, and the states that follow from them."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.fitted import Attachment, MixedModel, no_history
from gbmixed_core.mixed.inference import (
    CohortState,
    GroupMessages,
    State,
    check_level_limit,
    cluster_states,
    impossible_visits,
    impossible_warnings,
    visit_level_warnings,
)
from gbmixed_core.tables import SAMPLE_WEIGHT, Rows, Table, Target, group_rows, merge_fact_rows
from gbmixed_core.tables.row_names import among, rename_rows, rows_renamed
from gbmixed_core.tables.tables import count_rows, index_warnings, table_columns, target_cells


class Histories:
    """A model with every cluster's observations. The states are computed when they are first needed."""

    def __init__(self, model: MixedModel, rows: Rows, target: Target) -> None:
        self.model, self.rows, self.target = model, rows, target
        self._known: tuple[Mapping[str, State], GroupMessages] | None = None  # until they are first needed
        self._updated: dict[str, State] = {}

    @property
    def _current(self) -> tuple[Mapping[str, State], GroupMessages]:
        if self._known is None:
            states = cluster_states(self.model, self.rows, self.target)
            self._known = states, GroupMessages.empty(self.model).updated(states)
        states, groups = self._known
        return ChainMap(self._updated, states) if self._updated else states, groups  # type: ignore[arg-type]

    @property
    def states(self) -> CohortState:
        states, groups = self._current
        return groups.states(states)

    @property
    def groups(self) -> GroupMessages:
        return self._current[1]

    def add_table(self, X: Table, y: Any, sample_weight: Any = None) -> list[str]:
        """As `add`, from the user's table. Returns the warnings about it."""
        schema = self.model.schema
        table = X
        if schema.description.weight == SAMPLE_WEIGHT or sample_weight is not None:
            table = with_sample_weight(X, sample_weight, schema.description.weight)
        columns, cells, kept = merge_fact_rows(schema, table, y)
        with rows_renamed(among(kept), kept):
            rows, target = schema.encode_observations(columns, cells)
            of_levels = visit_level_warnings(schema, rows, self.states) if schema.groups else []
            self.add(rows, target)
        warnings = [
            *rows.warnings,
            *of_levels,
            *impossible_warnings(impossible_visits(self.model, rows, target)),
        ]
        return [*index_warnings(X, y), *(rename_rows(each, among(kept), len(kept)) for each in warnings)]

    def add(self, rows: Rows, target: Target) -> None:
        """All of the rows or, if any is faulty, none."""
        group_rows(self.model.schema, rows, target)  # names a fault by its place among the new rows
        joined, values = self.rows.followed_by(rows), self.target.followed_by(target)
        groups = self.groups if self.model.schema.groups else GroupMessages.empty(self.model)
        named = [name for name in rows.names if name is not None]
        changed = {*named, *groups.linked_to(named, rows, target)}
        touched = np.flatnonzero(np.array([name in changed for name in joined.names], bool)[joined.codes])
        histories = joined.take(touched), values.take(touched)
        check_level_limit(self.model, *histories, named)
        fresh = cluster_states(self.model, *histories, groups.priors_without(changed))
        self._updated.update(fresh)
        self._known = self._known and (self._known[0], groups.updated(fresh))
        self.rows, self.target = joined, values

    def branch(self) -> Self:
        """For one request: rows that are added to the branch leave these histories as they are."""
        other = type(self)(self.model, self.rows, self.target)
        other._known = self._current
        return other

    def attachment(self, parameters: Mapping[str, object]) -> Attachment:
        y, censoring = self.target
        arrays = {"codes": self.rows.codes, "x": self.rows.x, "y": y, "censoring": censoring}
        levels = list(self.rows.level_names.items())
        return Attachment(
            {"parameters": parameters, "clusters": list(self.rows.names), "levels": levels}, arrays
        )

    @classmethod
    def restore(cls, model: MixedModel, attachment: Attachment | None) -> Self:
        if attachment is None:
            return cls(model, *no_history(model.schema))
        arrays = attachment.arrays
        target = (
            Target(arrays["y"], arrays["censoring"]) if "censoring" in arrays else Target.exact(arrays["y"])
        )
        level_names = dict(attachment.fields.get("levels", ()))
        return cls(
            model, Rows(attachment.fields["clusters"], arrays["codes"], arrays["x"], [], level_names), target
        )


def with_sample_weight(X: Table, sample_weight: Any, weight: str | None) -> Table:
    """X with those weights in the model's column `weight`. If there are none, X's own stand, or else 1."""
    given = table_columns(X)
    if weight is None:
        raise InputError("This model was fitted without weights, so it cannot take any.", "sample_weight")
    if sample_weight is None:
        return {weight: np.ones(count_rows(given)), **given}
    if weight in given:
        detail = f"X has the weights in its column {weight!r} already. Give that or sample_weight, not both."
        raise InputError(detail, "sample_weight")
    if np.ndim(sample_weight) != 1 or len(sample_weight) != count_rows(given):
        raise InputError(
            f"sample_weight needs one number for each of the {count_rows(given)} rows.", "sample_weight"
        )
    return {**given, weight: target_cells(sample_weight)}
