"""The observations that an estimator has seen, and the states that follow from them."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gbmixed_core.data import Rows, Table, merge_fact_rows
from gbmixed_core.data.row_names import among, rename_rows, rows_renamed
from gbmixed_core.data.tables import index_warnings
from gbmixed_core.inference import State, cluster_states
from gbmixed_core.model import Attachment, Model


class Histories:
    def __init__(self, model: Model, rows: Rows, y: np.ndarray) -> None:
        self.model, self.rows, self.y = model, rows, y
        self._states: Mapping[str, State] | None = None
        self._updated: dict[str, State] = {}

    @property
    def states(self) -> Mapping[str, State]:
        if self._states is None:
            self._states = cluster_states(self.model, self.rows, self.y)
        return ChainMap(self._updated, self._states) if self._updated else self._states  # type: ignore[arg-type]

    def add_table(self, X: Table, y: Any) -> list[str]:
        """As `add`, from the user's table. Returns the warnings about it."""
        schema = self.model.schema
        columns, target, kept = merge_fact_rows(schema, X, y)
        with rows_renamed(among(kept), kept):
            rows = schema.encode(columns)
            self.add(rows, schema.encode_target(target))
        return [*index_warnings(X, y), *(rename_rows(each, among(kept), len(kept)) for each in rows.warnings)]

    def add(self, rows: Rows, y: np.ndarray) -> None:
        """All of the rows or, if any is faulty, none."""
        cluster_states(self.model, rows, y)  # so that a fault is named by its place among the new rows
        joined, values = self.rows.followed_by(rows), np.concatenate([self.y, y])
        touched = np.flatnonzero(np.isin(joined.codes, joined.codes[len(self.y) :]))
        self._updated.update(cluster_states(self.model, joined.take(touched), values[touched]))
        self.rows, self.y = joined, values

    def branch(self) -> Self:
        """For one request: rows that are added to the branch leave these histories as they are."""
        other = type(self)(self.model, self.rows, self.y)
        other._states = self.states
        return other

    def attachment(self, parameters: Mapping[str, object]) -> Attachment:
        arrays = {"codes": self.rows.codes, "x": self.rows.x, "y": self.y}
        return Attachment({"parameters": parameters, "clusters": list(self.rows.names)}, arrays)

    @classmethod
    def restore(cls, model: Model, attachment: Attachment | None) -> Self:
        if attachment is None:
            return cls(
                model, Rows([], np.zeros(0, np.intp), np.zeros((len(model.schema.columns), 0))), np.zeros(0)
            )
        arrays = attachment.arrays
        return cls(model, Rows(attachment.fields["clusters"], arrays["codes"], arrays["x"]), arrays["y"])
