"""How much the expected effect differs between clusters, where the link is not the identity.

One odds ratio is then a different change in risk for each cluster, so its own level counts too.
"""

import numpy as np
from scipy.special import ndtri

from gbmixed_core.mixed.fitted import EffectPosterior, under_arm
from gbmixed_core.mixed.inference import prediction_at
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.tables.moments import group_means

from .history import HistoryEffects
from .summaries import FeatureShare, Heterogeneity, notable_shares

_MOST_CLUSTERS, _MOST_FEATURES = 2_000, 12
_CLUSTERS_EXCHANGED, _ROWS_EXCHANGED = 500, 12  # the rows are of each cluster
_ROUNDING = 1e-9
_N_DRAWS, _N_PERIODS = 400, 24
_CLEAR = float(ndtri(0.95))  # standard errors above 0, which is a one-sided test at 5%
_TINY = 1e-300


def nonlinear_heterogeneity(history: HistoryEffects, effect: EffectPosterior, level: float) -> Heterogeneity:
    """The spread of the clusters' mean effects, by the delta method in the effect model's coefficients.

    Differences count as detected if the true ones clearly follow the estimated ones.
    """
    rng, n_clusters = np.random.default_rng(0), len(history.clusters.ids)
    is_drawn = rng.permutation(n_clusters) < _MOST_CLUSTERS
    rows = np.flatnonzero(history.counted & is_drawn[history.cluster])
    _, cluster, sizes = np.unique(history.cluster[rows], return_inverse=True, return_counts=True)
    own_sds = np.bincount(cluster, (history.slopes * np.sqrt(history.own_response.variance))[rows]) / sizes
    period = _periods(history, effect, rows)
    # Each cluster's mean less that of all at its own times, so that leaving early is no difference.
    shares_of_time = np.zeros((len(sizes), period.max() + 1))
    np.add.at(shares_of_time, (cluster, period), 1 / sizes[cluster])
    by_cluster, by_period = (np.zeros((n, 1 + len(effect.arms))) for n in shares_of_time.shape)
    for chunk in effect.chunks(len(rows)):
        contrast = effect.contrast(history.x.take(rows[chunk], axis=1), history.arms)
        by_row = np.vstack([history.effects[rows[chunk]], contrast * history.slopes[rows[chunk]]]).T
        np.add.at(by_cluster, cluster[chunk], by_row)
        np.add.at(by_period, period[chunk], by_row)
    centred = by_cluster / sizes[:, None] - shares_of_time @ (by_period / np.bincount(period)[:, None])
    centred -= centred.mean(axis=0)

    deviations, by_coefficient = centred[:, 0], centred[:, 1:]
    errors = effect.draws - effect.draws.mean(axis=0) if effect.may_vary else _normal_errors(effect, rng)
    sds = np.sqrt(np.mean((deviations + errors @ by_coefficient.T) ** 2 + own_sds**2, axis=1))
    lower, sd, upper = np.quantile(sds, [(1 - level) / 2, 0.5, (1 + level) / 2]).tolist()
    error = np.sqrt(effect.variance_of((deviations @ by_coefficient)[:, None], history.arms)[0])
    detected = bool(deviations @ deviations > _CLEAR * error)

    shares, unexplained = _shares(history, *_paired_rows(rows, sizes, rng))
    features = [FeatureShare(name, share) for name, share in notable_shares(shares)] if detected else []
    return Heterogeneity(sd, lower if detected else 0.0, upper, detected, features, unexplained)


def _periods(history: HistoryEffects, effect: EffectPosterior, rows: np.ndarray) -> np.ndarray:
    """Number the rows' times from 0. Neighbours are pooled if they are many, and all if they are alike."""
    schema = history.model.schema
    if not any(map(effect.follows, schema.clocks)):
        return np.zeros(len(rows), np.intp)
    times = np.nan_to_num(schema.visit_times(history.clusters.x)[rows])
    ends = np.quantile(times, np.arange(1, _N_PERIODS + 1) / _N_PERIODS, method="inverted_cdf")
    return np.searchsorted(np.unique(ends), times)


def _normal_errors(effect: EffectPosterior, rng: np.random.Generator) -> np.ndarray:
    """(draws, terms): errors of the coefficients, for an effect model that kept no draws."""
    return rng.standard_normal((_N_DRAWS, effect.covariance_root.shape[1])) @ effect.covariance_root.T


def _paired_rows(
    rows: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Some rows of some clusters, and for each a row of one other cluster. `sizes` divide `rows`."""
    drawn = rng.permutation(len(sizes))[:_CLUSTERS_EXCHANGED]
    firsts, counts = np.cumsum(sizes) - sizes, np.minimum(sizes[drawn], _ROWS_EXCHANGED)
    shares_of_the_way = np.concatenate([np.arange(count) / count for count in counts])

    def spread_over(clusters: np.ndarray) -> np.ndarray:
        of_row = np.repeat(clusters, counts)
        return rows[firsts[of_row] + (shares_of_the_way * sizes[of_row] + _ROUNDING).astype(np.intp)]

    return spread_over(drawn), spread_over(np.roll(drawn, 1))


def _shares(history: HistoryEffects, rows: np.ndarray, donors: np.ndarray) -> tuple[dict[str, float], float]:
    """The share of the heterogeneity that is due to each feature, and that due to the clusters' histories.

    They are Sobol's total indices, scaled to add up to 1: how far a cluster's mean effect moves when it is
    given the feature, or the history, of another. `donors` has a row of that other for each of the `rows`.
    """
    model, schema = history.model, history.model.schema
    x, places = history.clusters.x.take(rows, axis=1), history.cluster[rows]

    def movement(changed_x: np.ndarray, changed_places: np.ndarray) -> float:
        if_control, if_treated = (
            prediction_at(model, under_arm(schema, changed_x, arm), history.origins(changed_places))
            for arm in history.arms
        )
        effects = if_treated.distribution.mean - if_control.distribution.mean
        return float(np.mean(group_means(effects - history.effects[rows], places) ** 2))

    gains = model.functions[MEAN][0].gains(len(schema.columns))
    used = [
        k
        for k in np.argsort(-gains, kind="stable")
        if gains[k] > 0 and k not in (schema.treatment, *schema.clocks)
    ]
    denominator = [schema.positions[name]] if (name := schema.description.denominator) else []
    movements = {}
    for column in [*used[:_MOST_FEATURES], *denominator]:
        exchanged = x.copy()
        exchanged[column] = history.clusters.x[column, donors]
        movements[schema.columns[column].name] = movement(exchanged, places)
    of_histories = movement(x, history.cluster[donors])
    total = max(sum(movements.values()) + of_histories, _TINY)
    return {name: each / total for name, each in movements.items()}, of_histories / total
