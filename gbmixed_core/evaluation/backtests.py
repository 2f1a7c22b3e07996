"""Each visit of a history, forecast from its cluster's earlier ones."""

from collections.abc import Callable, Sequence

import numpy as np

from gbmixed_core.checkpoints import checkpoint
from gbmixed_core.forecasting import forecast_from
from gbmixed_core.forecasting.distribution import TwoPieceStudent
from gbmixed_core.forecasting.forecast import ForecastDistribution
from gbmixed_core.forecasting.learning.backtests import Backtest, FoldBacktest
from gbmixed_core.forecasting.scores import Scores, scores_of
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import (
    GroupMessages,
    Origins,
    cluster_states,
    latest_responses,
    prediction_from,
)
from gbmixed_core.tables import Clusters, Rows, Target, whole_histories
from gbmixed_core.tables.ragged import ranges, starts_of

# Each forecast needs a copy of its history. Where those would have more rows in all, the longest are cut to
# their latest visits, but never to fewer than the second number.
_MOST_ROWS_COPIED, _FEWEST_VISITS_KEPT = 5_000_000, 20
_CELLS_AT_ONCE = 4_000_000

# It takes the model, the origins of n visits, their covariates and their responses.
Scorer = Callable[[MixedModel, Origins, np.ndarray, Target], Scores]


class Sequences:
    """Whole histories of one outcome, in order of time or, without one, of arrival.

    `groups` need not have counted them. A forecast takes the levels' effects from the other clusters.
    """

    def __init__(self, model: MixedModel, rows: Rows, target: Target, groups: GroupMessages) -> None:
        self.model, self.rows, self.target = model, whole_histories(model.schema, rows), target
        self._groups = groups
        if model.schema.groups:
            states = cluster_states(model, self.rows, target, groups.priors_without(rows.clusters))
            self._groups = groups.updated(states)
        time = np.arange(len(rows)) if model.schema.time is None else rows.x[model.schema.time]
        self.order = np.lexsort((target.values, time, rows.codes))
        keys = rows.codes + 1j * time  # complex numbers sort by the cluster, and then by the time
        # (n,): the place in that order of each row's visit, and the number of its cluster's rows before it.
        self.place = np.searchsorted(keys[self.order], keys)
        self.n_earlier = self.place - starts_of(np.bincount(rows.codes))[rows.codes]

    def scored(
        self, visits: np.ndarray, score: Scorer, as_new: bool = False, at: np.ndarray | None = None
    ) -> Scores:
        """For the rows at these positions, of which there is at least one.

        `as_new` hides their histories, and `at` stands in for their covariates.
        """
        x = self.rows.x.take(visits, axis=1) if at is None else at
        sizes = self.n_earlier[visits] * (not as_new)
        if sizes.sum() > _MOST_ROWS_COPIED:
            sizes = np.minimum(sizes, max(_MOST_ROWS_COPIED // len(visits), _FEWEST_VISITS_KEPT))
        batch = np.where(sizes, 1, -1) * (1 + (sizes + 1).cumsum() * len(self.rows.x) // _CELLS_AT_ONCE)
        parts = []
        for each in np.unique(batch):
            checkpoint()
            own = batch == each
            _, backtest, origins = self._backtest(visits[own], x.compress(own, axis=1), sizes[own])
            parts.append(score(self.model, origins, backtest.x, backtest.target))
        places = np.argsort(np.argsort(batch, kind="stable"))
        return {name: np.hstack([part[name] for part in parts])[..., places] for name in parts[0]}

    def _backtest(self, visits: np.ndarray, at: np.ndarray, sizes: np.ndarray) -> FoldBacktest:
        model, x, clusters = self.model, self.rows.x, self.rows.codes[visits]
        histories, row_values, places = None, None, np.arange(len(visits))
        if sizes.any():
            copied = self.order[ranges(self.place[visits] - sizes, sizes)]
            names, known = list(map(str, places.tolist())), self.target.take(copied)
            histories = Clusters(model.schema, names, starts_of(sizes), x.take(copied, axis=1), known)
            distinct, copy_of = np.unique(copied, return_inverse=True)
            once = model.row_values(x.take(distinct, axis=1))
            row_values = {name: values.take(copy_of, axis=1) for name, values in once.items()}
        ids = [str(self.rows.names[code]) for code in clusters.tolist()]
        backtest = Backtest(
            histories, places, at, self.target.take(visits), clusters, np.ones(len(visits)), ids
        )
        return FoldBacktest.of(model, backtest, self._groups, row_values)


def scored_forecasts(
    model: MixedModel,
    origins: Origins,
    x: np.ndarray,
    target: Target,
    level: float,
    thresholds: Sequence[float] = (),
) -> Scores:
    """In the user's units, with each forecast itself, and the chances of exceeding any `thresholds`."""
    decode = model.schema.decode_target
    distribution, estimate = forecast_of_visits(model, origins, x)
    lower, upper = distribution.interval(level)
    scores = scores_of(model, distribution, target, [level], decode)
    latest, value = latest_responses(model, origins.summaries), model.family.numbers(target.values)
    scores |= {"estimate": decode(estimate), "lower": decode(lower), "upper": decode(upper)}
    scores |= {"last_value_error": decode(latest) - decode(value)}
    if len(thresholds):
        scores["chances"] = np.array(list(map(distribution.probability_above, thresholds)))
    return scores


def forecast_of_visits(
    model: MixedModel, origins: Origins, x: np.ndarray
) -> tuple[ForecastDistribution, np.ndarray]:
    """With its estimate. It is told the time, the arm and any size, and for a first visit all covariates.

    Without a time, earlier rows say nothing of a row's covariates, so its prediction stands for a forecast.
    """
    schema, is_known = model.schema, np.zeros((len(x), 1), bool)
    if schema.time is not None:
        is_known[[k for k in (*schema.clocks, schema.treatment, schema.size_column) if k is not None]] = True
        return forecast_from(model, origins, np.where(is_known | origins.is_new, x, np.nan))[:2]
    prediction = prediction_from(model, x, origins)
    if not model.family.adds_noise:
        return prediction.distribution, prediction.estimate
    (mean, sd, R, *_), (low, high) = prediction.latent, schema.description.modelled_bounds
    lowest = low if prediction.floors is None else prediction.floors
    normal = TwoPieceStudent.normal(mean, np.hypot(sd, R))._replace(low=lowest, high=high)
    return normal, normal.estimate
