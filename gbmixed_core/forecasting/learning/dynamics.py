"""How the changing covariates go on from a history: the fit of their expected changes."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.mixed.fitted import CovariateDynamics, SizeDynamics
from gbmixed_core.tables import Clusters

from ..covariates import N_PATH_PREDICTORS, path_predictors
from .backtests import FoldBacktest
from .changing_columns import changing_columns, rate_with_time

_MIN_KAPPA = 0.5  # Cohen's, between a category's latest level and a later one. Below it the level is erratic
_TINY = 1e-9


def carrying_dynamics(clusters: Clusters) -> CovariateDynamics:
    """The dynamics before any backtest: a covariate that keeps time moves on, and the others stay."""
    columns = changing_columns(clusters)
    rates = np.array([rate_with_time(clusters, column) for column in columns])
    means = np.array([np.nanmean(clusters.x[column]) for column in columns])
    v = len(columns)
    weights, variances = np.zeros((v, N_PATH_PREDICTORS)), np.zeros((v, 2))
    return CovariateDynamics(
        columns, rates, means, weights, np.zeros(v, bool), variances, biases=np.zeros((v, 2))
    )


def size_dynamics(clusters: Clusters) -> SizeDynamics | None:
    """Regress the log of a visit's exposure, or weight, on the previous visit's; None if it is constant."""
    if clusters.schema.size_column is None:
        return None
    logs, later_rows = np.log(clusters.x[clusters.schema.size_column]), np.ones(len(clusters.y), bool)
    later_rows[clusters.starts[:-1]] = False
    later, earlier = logs[later_rows], logs[np.flatnonzero(later_rows) - 1]
    if (later == earlier).all():
        return None
    slope = np.cov(earlier, later, ddof=0)[0, 1] / max(earlier.var(), _TINY) if len(later) > 1 else 0.0
    slope = min(max(slope, 0.0), 1.0)
    changes = later - slope * earlier
    return SizeDynamics(float(changes.mean()), float(slope), float(changes.var()))


def with_expected_changes(dynamics: CovariateDynamics, folds: Sequence[FoldBacktest]) -> CovariateDynamics:
    """The dynamics with each covariate's expected change, and with the erratic categories marked.

    Each number that does not keep time gets a ridge regression on the `path_predictors`. The arm is never
    guessed at.
    """
    schema, columns = folds[0].model.schema, dynamics.columns
    gram = np.zeros((len(columns), N_PATH_PREDICTORS, N_PATH_PREDICTORS))
    moments, n_clusters = np.zeros((len(columns), N_PATH_PREDICTORS, 1)), 0
    for fold in folds:
        change = fold.backtest.x[columns] - fold.origins.summaries.latest.T[columns]
        predictors = np.stack(list(path_predictors(dynamics, fold.origins.summaries, fold.horizons)), axis=1)
        weighted = predictors * (~np.isnan(change) * fold.backtest.weights)[:, None]
        gram += weighted @ predictors.mT
        moments += weighted @ np.nan_to_num(change)[..., None]
        n_clusters += len(np.unique(fold.backtest.cluster))

    # On unit diagonals, the penalty is worth one cluster.
    sizes = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))[..., None]
    sizes = np.where(sizes > 0, sizes, np.inf)
    penalised = gram / sizes / sizes.mT + np.eye(N_PATH_PREDICTORS) / n_clusters
    weights = (np.linalg.solve(penalised, moments / sizes) / sizes)[..., 0]
    weights[(schema.n_levels[columns] > 0) | (dynamics.rates != 0)] = 0.0
    is_erratic = np.array([_is_erratic(column, folds) for column in columns], bool)
    return dynamics._replace(weights=weights, is_erratic=is_erratic)


def _is_erratic(position: int, folds: Sequence[FoldBacktest]) -> bool:
    """Whether this is a category whose latest level says little about a later one, by Cohen's kappa.

    A column with gaps in training never is, since there a missing value has a meaning of its own.
    """
    schema = folds[0].model.schema
    if not schema.n_levels[position] or position == schema.treatment or schema.columns[position].has_gaps:
        return False
    later = np.concatenate([fold.backtest.x[position] for fold in folds])
    latest = np.concatenate([fold.origins.summaries.latest[:, position] for fold in folds])
    by_chance = np.sum((np.unique(later, return_counts=True)[1] / len(later)) ** 2)
    return bool(np.mean(later == latest) - by_chance < _MIN_KAPPA * (1 - by_chance))
