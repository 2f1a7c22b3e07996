"""Why a forecast is where it is: the population's part, and what each recent visit moved."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbmixed_core.forecasting import forecast_from
from gbmixed_core.forecasting.scenarios import complete
from gbmixed_core.forecasting.scores import Scores
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import CohortState, GroupMessages, Origins
from gbmixed_core.tables import History, Rows, Target
from gbmixed_core.tables.target import as_recorded

from .backtests import Sequences

_RECENT_VISITS = 5

Visit = tuple[int, dict[str, Any]]  # the position of one of its rows, and its time and value


def what_visits_moved(
    groups: GroupMessages, asked: Rows, states: CohortState, history: History, estimates: np.ndarray
) -> list[dict[str, Any]]:
    """For each row, the steps from the forecast of a new cluster with its covariates to its own `estimates`.

    A visit's step is the forecast from the history up to it, less that from the history before it.
    """
    model, (measured, target) = groups.model, history.of(groups.model.schema)
    sequences = Sequences(model, measured, target, groups) if len(measured) else None
    rows, stated, _ = complete(model, asked, states)
    unseen = Origins.of(model, replace(rows, names=[None], codes=0 * rows.codes), states)
    population = model.schema.decode_target(forecast_from(model, unseen, rows.x).estimate)
    population = np.where([name in states for name in rows.ids], population, estimates).tolist()
    recent = {} if sequences is None else _recent_visits(sequences)
    visits = [recent.get(name, []) for name in rows.ids]
    stated[model.schema.group_positions] = np.nan
    before = iter(_forecasts_before(sequences, visits, stated) if sequences and any(visits) else ())

    explained = []
    for start, own, estimate in zip(population, visits, estimates.tolist(), strict=True):
        steps = [*(start if np.isnan(one := next(before)) else one for _ in own), estimate]
        moves = [visit | {"moved": steps[k + 1] - steps[k]} for k, (_, visit) in enumerate(own)]
        parts = {"population": start, "earlier_visits": steps[0] - start, "visits": moves}
        explained.append({"estimate": estimate, **parts})
    return explained


def _recent_visits(sequences: Sequences) -> dict[str | None, list[Visit]]:
    """By cluster, oldest first. Rows at one time are one visit, with the mean of their values."""
    model, rows = sequences.model, sequences.rows
    places, visit = np.unique(sequences.place, return_inverse=True)
    numbers = model.schema.decode_target(model.family.numbers(sequences.target.values))
    values = as_recorded(np.bincount(visit, numbers) / np.bincount(visit)).tolist()
    firsts = sequences.order[places]
    times = model.schema.decode_times(model.schema.times(rows.x)[firsts])
    by_cluster: dict[str | None, list[Visit]] = {}
    for row, time, value in zip(firsts.tolist(), times, values, strict=True):
        by_cluster.setdefault(rows.names[rows.codes[row]], []).append((row, {"time": time, "value": value}))
    return {cluster: visits[-_RECENT_VISITS:] for cluster, visits in by_cluster.items()}


def _forecasts_before(sequences: Sequences, visits: list[list[Visit]], stated: np.ndarray) -> list[float]:
    """Each asked row's forecast from the history before each of its visits, and NaN before a first one."""
    positions = np.array([row for own in visits for row, _ in own])
    wanted = stated.repeat(list(map(len, visits)), axis=1)
    forecasts = np.full(len(positions), np.nan)

    def estimated(model: MixedModel, origins: Origins, x: np.ndarray, _: Target) -> Scores:
        return {"estimate": model.schema.decode_target(forecast_from(model, origins, x).estimate)}

    if (has_history := sequences.n_earlier[positions] > 0).any():
        at = wanted.compress(has_history, axis=1)
        forecasts[has_history] = sequences.scored(positions[has_history], estimated, at=at)["estimate"]
    return forecasts.tolist()
