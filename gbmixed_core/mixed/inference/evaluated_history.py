"""One cluster's history, kept so that a further visit need not decode, sort and evaluate the earlier ones.

The state is still computed from all the rows, so it is the one that `cluster_states` gives.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.likelihood import LevelPriors, Values
from gbmixed_core.tables import Clusters, Rows, Target, fill_facts, group_rows
from gbmixed_core.tables.clusters import places_among

from .states import StateTable, states_of


@dataclass(frozen=True)
class EvaluatedHistory:
    """One cluster's sorted rows, with the model's functions already evaluated at each."""

    model: MixedModel
    cluster: Clusters  # only one, with its facts filled in
    row_values: Values  # as `MixedModel.row_values` gives them

    @classmethod
    def of(cls, model: MixedModel, rows: Rows, target: Target) -> Self:
        cluster = group_rows(model.schema, fill_facts(model.schema, rows), target)
        return cls(model, cluster, model.row_values(cluster.x))

    @property
    def n_bytes(self) -> int:
        return self.cluster.x.nbytes + sum(values.nbytes for values in self.row_values.values())

    def state(self, priors: LevelPriors | None) -> StateTable:
        return states_of(self.model, self.cluster, priors, self.row_values)

    def with_visits(self, rows: Rows, target: Target) -> Self | None:
        """The history with these visits added; None if they could change facts filled in at earlier rows."""
        if (filled := self._with_facts(rows)) is None:
            return None
        earlier, new = self.cluster, self.of(self.model, filled, target)
        places = places_among(earlier, new.cluster).tolist()

        def merged(old: np.ndarray, added: np.ndarray) -> np.ndarray:
            return _inserted(old, places, added)

        cluster = replace(
            earlier,
            starts=earlier.starts + new.cluster.starts,
            x=merged(earlier.x, new.cluster.x),
            target=Target(*map(merged, earlier.target, new.cluster.target)),
        )
        values = {name: merged(self.row_values[name], added) for name, added in new.row_values.items()}
        return type(self)(self.model, cluster, values)

    def _with_facts(self, rows: Rows) -> Rows | None:
        """The new rows with their facts filled in; None if that would take the whole history.

        A blank takes the latest value before it, so visits after the last row need only that row.
        """
        schema, last = self.model.schema, self.cluster.x[:, -1:]
        if not schema.facts:
            return rows
        if not (schema.times(rows.x) > schema.times(last)).all():
            return None
        x = fill_facts(schema, Rows(rows.names, np.zeros(1, np.intp), last).followed_by(rows)).x
        fills_earlier_rows = not np.array_equal(x[:, :1], last, equal_nan=True)
        return None if fills_earlier_rows else replace(rows, x=np.ascontiguousarray(x[:, 1:]))


def _inserted(old: np.ndarray, places: list[int], added: np.ndarray) -> np.ndarray:
    """`np.insert` along the last axis, which for a few places is far quicker by slices."""
    pieces = []
    for k, (start, end) in enumerate(zip([0, *places], [*places, old.shape[-1]], strict=True)):
        pieces += [old[..., start:end], added[..., k : k + 1]]
    return np.concatenate(pieces, axis=-1)
