"""Keeping the scores of posted values, from which `/metrics` is summed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from app.db import histories, live_scores
from app.db.database import Connection, Record
from app.store.served import ServedModel
from gbmixed_core import cohort
from gbmixed_core.evaluation import Sequences
from gbmixed_core.forecasting.scores import Scores
from gbmixed_core.mixed.inference import GroupMessages
from gbmixed_core.tables import History


class _Totals(NamedTuple):
    n_removed: int
    last_id: int
    sums: dict[tuple[int, str], np.ndarray]


class LiveTotals:
    """Each model's sums. Only a removal changes a score, so until the next only the new ones are read."""

    def __init__(self) -> None:
        self._by_model: dict[int, _Totals] = {}

    def of(self, connection: Connection, model: Record) -> dict[tuple[int, str], np.ndarray]:
        """By version and marker, as `live_scores.totals` has them. NaN stands for a sum of nothing."""
        n_removed = model.last_observation - model.n_observations
        last_id, kept = (
            histories.observation_id(model.id, model.last_observation),
            self._by_model.get(model.id),
        )
        if kept is None or kept.n_removed != n_removed or kept.last_id > last_id:
            kept = _Totals(n_removed, histories.observation_id(model.id, 0) - 1, {})
        sums = dict(kept.sums)
        for version, marker, *figures in live_scores.totals(connection, kept.last_id, last_id):
            more = np.array(figures, float)
            earlier = sums.get((version, marker), more * np.nan)
            sums[version, marker] = np.where(np.isnan(earlier), more, earlier + np.nan_to_num(more))
        self._by_model[model.id] = _Totals(n_removed, last_id, sums)
        return sums


def record(connection: Connection, served: ServedModel, added: History, scores: Mapping[str, Scores]) -> None:
    """Each outcome's scores are of the added rows that measure it. Corrections of training's have none."""
    rows: list[tuple[Any, ...]] = []
    for name, own in scores.items():
        outcome = served.model.outcomes[name]
        ids = np.asarray(added.ids)[added.measured(outcome.schema)].tolist()
        about = "" if outcome is served.model.target else name, served.version, served.model_id, 1
        covered = own["covered"][0].astype(int).tolist() if "covered" in own else [None] * len(ids)
        rows += [(id_, *about, *two) for id_, *two in zip(ids, covered, own["error"].tolist(), strict=True)]
    live_scores.add(connection, [row for row in rows if row[0] > served.last_trained_id])


def score_again(
    connection: Connection, served: ServedModel, history: History, groups: Mapping[str, GroupMessages]
) -> None:
    """After a correction to these histories, since a slip also spoils the forecasts that follow it."""
    ids = np.asarray(history.ids)
    was_scored = np.isin(ids, list(live_scores.delete(connection, ids.tolist(), served.version)))
    scores = {}
    for name, outcome in served.model.outcomes.items():
        if len(visits := np.flatnonzero(was_scored[history.measured(outcome.schema)])):
            sequences = Sequences(outcome, *history.of(outcome.schema), groups[name])
            scores[name] = sequences.scored(visits, cohort.live_scores)
    record(connection, served, history.take(np.flatnonzero(was_scored)), scores)
