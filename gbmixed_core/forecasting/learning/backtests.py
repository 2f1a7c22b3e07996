"""Forecasts that the training data can check: held-out clusters, cut at several visits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.families import Normal, drawn_beyond_limits
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import (
    GroupMessages,
    Horizons,
    MixedForecast,
    Origins,
    Summaries,
    latest_responses,
    states_of,
    summary_size,
)
from gbmixed_core.mixed.likelihood import Values
from gbmixed_core.tables import Clusters, Target
from gbmixed_core.tables.ragged import ranges, starts_of

from ..mixed_model import Uncorrected, uncorrected_forecast
from .correction import OutOfFold

# A few dozen coefficients are known well enough from this much, in all folds together.
_MAX_CLUSTERS, _MAX_FORECASTS, _MAX_HISTORY_ROWS = 1_500, 15_000, 40_000
_WIDE_TABLE = 60  # columns. With more, those budgets shrink, so that the memory does not grow
_MAX_CUTS, _MAX_TARGETS = 12, 12  # of one cluster, and of one cut
_MAX_ROWS_AS_NEW = 6  # of one cluster
# A cluster's errors are correlated, so m rows of one tell as much as about m to this power of separate ones.
_INFORMATION_POWER = 0.75
_LONG_HISTORY = 9  # visits. Every cluster has short histories, which would otherwise outweigh the long ones

_N_GROUPS = 5  # of clusters, by which a correction is cross-validated


class Backtest(NamedTuple):
    """n forecasts whose outcomes are known. Each of c histories is the start of a held-out cluster."""

    histories: Clusters | None  # None if the clusters are to be taken for new ones
    history: np.ndarray  # (n,): each forecast's place among the histories
    x: np.ndarray  # (columns, n): the covariates that came to pass
    target: Target  # and the response
    cluster: np.ndarray  # (n,): a number for each held-out cluster
    weights: np.ndarray  # (n,): as a number of independent observations
    ids: Sequence[str]  # of the held-out cluster behind each history

    def stated(self, model: MixedModel) -> np.ndarray:
        """What a client would know: a new cluster's covariates, or else the time, the arm and the trials."""
        if self.histories is None:
            return self.x
        schema, stated = model.schema, np.full(self.x.shape, np.nan)
        planned = [schema.treatment, schema.size_column if schema.description.trials else None]
        known = [*schema.clocks, *(position for position in planned if position is not None)]
        stated[known] = self.x[known]
        return stated


class FoldBacktest(NamedTuple):
    """A backtest, with the fold's model that is to forecast it and the origins that this model gives."""

    model: MixedModel  # that did not see the backtest's clusters
    backtest: Backtest
    origins: Origins

    @classmethod
    def of(
        cls, model: MixedModel, backtest: Backtest, groups: GroupMessages, row_values: Values | None = None
    ) -> Self:
        """Compute the origins of a backtest under this model.

        `groups` has counted all of each cluster's rows, of which a forecast may know only the other clusters'
        part. `row_values` are those of the histories, if they are at hand.
        """
        histories, places = backtest.histories, backtest.history
        if histories is None:
            x, priors = groups.kept_apart(backtest.x, places, backtest.ids)
            unknown = Summaries.unpack(model, np.full((len(places), summary_size(model)), np.nan))
            posteriors = model.priors(x).given(model.level_posterior(None, priors))
            return cls(model, backtest._replace(x=x), Origins(unknown, posteriors, places))
        priors, n_known = None, len(histories.y)
        if model.schema.groups:
            both, owners = np.hstack([histories.x, backtest.x]), np.append(histories.codes, places)
            x, priors = groups.kept_apart(both, owners, backtest.ids)
            histories = replace(histories, x=x[:, :n_known].copy())
            backtest = backtest._replace(x=x[:, n_known:].copy())
        states = states_of(model, histories, priors, row_values)
        posteriors = model.with_own_levels(states.posteriors, priors)
        return cls(
            model, backtest, Origins(Summaries.unpack(model, states.summaries[places]), posteriors, places)
        )

    @property
    def time(self) -> np.ndarray:
        return self.model.schema.times(self.backtest.x)

    @property
    def horizons(self) -> Horizons:
        return Horizons.of(self.model.follow_up, self.time, self.origins.summaries.response.latest_time)


def drawn_clusters(
    clusters: Clusters, masks: Sequence[np.ndarray], rng: np.random.Generator
) -> list[Clusters]:
    """The clusters in each mask of rows, or if there are more than enough, a random share of them."""
    first_rows = clusters.starts[:-1]
    share = _MAX_CLUSTERS / sum(mask[first_rows].sum() for mask in masks)
    drawn = clusters.to_rows(rng.random(len(first_rows)) < share)
    return [clusters.select(mask & drawn if (mask & drawn).any() else mask) for mask in masks]


def backtest_as_new(clusters: Clusters, rng: np.random.Generator) -> Backtest:
    """A few rows of each cluster, to be forecast as if the cluster had no history."""
    cluster = clusters.to_rows(np.arange(len(clusters.ids)))
    rows = np.flatnonzero(_random_ranks(cluster, rng) < _MAX_ROWS_AS_NEW)
    sizes = np.minimum(clusters.sizes, _MAX_ROWS_AS_NEW)[cluster[rows]]
    x, target = clusters.x.take(rows, axis=1), clusters.target.take(rows)
    ids = [clusters.ids[i] for i in cluster[rows].tolist()]
    return Backtest(None, np.arange(len(rows)), x, target, cluster[rows], 1 / np.sqrt(sizes), ids)


def backtest_from_cuts(
    clusters: Clusters, by_time: bool, share: float, rng: np.random.Generator
) -> Backtest | None:
    """Cut each cluster at several visits into a history and later rows; None if no cluster can be cut.

    Unless they are ordered `by_time`, a cluster's rows are put in a random order. This fold may use a `share`
    of the budget.
    """
    cluster = clusters.to_rows(np.arange(len(clusters.ids)))
    visit = _visit_numbers(clusters) if by_time else _random_ranks(cluster, rng)
    n_visits = np.maximum.reduceat(visit, clusters.starts[:-1]) + 1
    if (n_visits < 2).all():
        return None

    # Cut k leaves visits 0 to k − 1 as the history.
    cut_cluster, cut = np.repeat(np.arange(len(n_visits)), n_visits - 1), _counts_up_to(n_visits - 1) + 1
    share *= _WIDE_TABLE / max(len(clusters.x), _WIDE_TABLE)
    most_cuts = _affordable(n_visits - 1, clusters.sizes / 2, share * _MAX_HISTORY_ROWS, _MAX_CUTS)
    is_used = _random_ranks(cut_cluster, rng) < most_cuts
    cut_cluster, cut = cut_cluster[is_used], cut[is_used]

    # Every row of its cluster, for each cut.
    sizes = clusters.sizes[cut_cluster]
    history = np.repeat(np.arange(len(cut)), sizes)
    row = ranges(clusters.starts[cut_cluster], sizes)
    is_known = visit[row] < cut[history]
    starts = starts_of(np.bincount(history[is_known]))
    known_x, known_y = clusters.x.take(row[is_known], axis=1), clusters.target.take(row[is_known])
    histories = Clusters(clusters.schema, list(map(str, range(len(cut)))), starts, known_x, known_y)

    history, row = history[~is_known], row[~is_known]
    most_targets = _affordable(np.bincount(history), 1.0, share * _MAX_FORECASTS, _MAX_TARGETS)
    is_used = _random_ranks(history, rng) < most_targets
    history, row = history[is_used], row[is_used]
    weights = _weights(cluster, row, history, cut[history])
    x, target = clusters.x.take(row, axis=1), clusters.target.take(row)
    return Backtest(
        histories, history, x, target, cluster[row], weights, [clusters.ids[i] for i in cut_cluster.tolist()]
    )


def _weights(cluster: np.ndarray, row: np.ndarray, history: np.ndarray, n_known: np.ndarray) -> np.ndarray:
    """(n,): each forecast's weight. A cluster's goes by its distinct rows, and its forecasts share that."""
    of_cluster = np.bincount(cluster[np.unique(row)]) ** _INFORMATION_POWER
    shares = np.sqrt(np.minimum(n_known, _LONG_HISTORY) / np.bincount(history)[history])
    return shares * of_cluster[cluster[row]] / np.bincount(cluster[row], shares)[cluster[row]]


def _affordable(on_offer: np.ndarray, cost_of_one: np.ndarray | float, budget: float, most: int) -> int:
    """The largest cap on the counts `on_offer`, from 1 to `most`, whose total cost is within the budget."""
    costs = [np.sum(cost_of_one * np.minimum(on_offer, limit)) for limit in range(1, most + 1)]
    return max(int(np.searchsorted(costs, budget, side="right")), 1)


def _visit_numbers(clusters: Clusters) -> np.ndarray:
    """(n,): from 0 in each cluster. Rows at one time are one visit."""
    running = np.cumsum(np.diff(clusters.schema.times(clusters.x), prepend=0.0) > 0)
    return running - clusters.to_rows(running[clusters.starts[:-1]])


def _random_ranks(group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random order within each group, from 0. `group` is sorted."""
    ranks = np.empty(len(group), np.int64)
    ranks[np.argsort(group + rng.random(len(group)) / 2)] = _counts_up_to(np.bincount(group))
    return ranks


def _counts_up_to(sizes: np.ndarray) -> np.ndarray:
    """0 to size − 1 for each of the sizes, end to end."""
    return ranges(np.zeros_like(sizes), sizes)


class PooledBacktests:
    """The forecasts of all folds end to end, sorted into the groups for cross-validation."""

    def __init__(self, folds: Sequence[FoldBacktest]) -> None:
        self._folds = folds
        group = np.concatenate([(k + fold.backtest.cluster) % _N_GROUPS for k, fold in enumerate(folds)])
        self._order = np.argsort(group, kind="stable")
        self.group = group[self._order]

    def joined(self, by_fold: Sequence[Any]) -> Any:
        """Each fold's array, or named tuple of arrays, joined in the pooled order."""
        first = by_fold[0]
        if first is None:
            return None
        if isinstance(first, tuple):
            return type(first)(*map(self.joined, zip(*by_fold, strict=True)))
        return np.concatenate(by_fold)[self._order]

    def uncorrected_forecasts(self) -> Uncorrected:
        return self.joined(
            [
                uncorrected_forecast(model, origins, backtest.stated(model))
                for model, backtest, origins in self._folds
            ]
        )

    @property
    def target(self) -> Target:
        return self.joined([fold.backtest.target for fold in self._folds])

    @property
    def latest_responses(self) -> np.ndarray:
        return self.joined([latest_responses(fold.model, fold.origins.summaries) for fold in self._folds])

    @property
    def weights(self) -> np.ndarray:
        return self.joined([fold.backtest.weights for fold in self._folds])

    def out_of_fold(self, forecasts: Uncorrected | MixedForecast) -> OutOfFold:
        """The forecasts beside their standardised responses.

        A censored response is drawn from the part of its forecast that lies beyond its limit.
        """
        scaling, (y, censoring) = self._folds[0].model.scaling, self.target
        y, normal = (y - scaling.centre) / scaling.scale, Normal(forecasts.mean, forecasts.sd)
        drawn = normal.at_quantile_residuals(drawn_beyond_limits(normal.quantile_residuals(y), censoring))
        n_clusters = sum(len(np.unique(fold.backtest.cluster)) for fold in self._folds)
        y = np.where(censoring, drawn, y)
        return OutOfFold(forecasts.mean, forecasts.sd, y, self.weights, self.group, n_clusters)
