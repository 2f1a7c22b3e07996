"""How much the expected effect differs between clusters, and along which features."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gbmixed_core.mixed.fitted import EffectPosterior

from .history import HistoryEffects
from .nonlinear_heterogeneity import nonlinear_heterogeneity
from .posterior.sampler import COVARIANCE_INFLATION
from .summaries import FeatureShare, Heterogeneity, notable_shares

_MOST_ROWS, _N_TIMES = 2_000, 12  # at which the effect is evaluated
_CLEAR = 1.645  # standard errors above 0, which is a one-sided test at 5%
_N_QUANTILES = 50
_MAX_RELATIVE_ERROR = 2.0  # of a variance on which the data say nothing
_TINY = 1e-300


class _Variance(NamedTuple):
    """One part of the variance of the expected effect between clusters."""

    plausible: np.ndarray  # equally likely values
    detected: bool


_NO_VARIANCE = _Variance(np.zeros(1), detected=False)


def heterogeneity(history: HistoryEffects, level: float) -> Heterogeneity | None:
    """The spread of the expected effect between clusters; None if the model was not allowed any."""
    model, effect = history.model, history.model.effect
    if effect is not None and not model.family.is_linear:
        return nonlinear_heterogeneity(history, effect, level)
    if effect is None or not (effect.may_vary or model.has_treatment_slope):
        return None
    explained, shares = _along_features(history, effect) if effect.may_vary else (_NO_VARIANCE, {})
    own = _of_own_responses(history) if model.has_treatment_slope else _NO_VARIANCE

    sds = model.scaling.scale * np.sqrt(np.add.outer(explained.plausible, own.plausible))
    lower, sd, upper = np.quantile(sds, [(1 - level) / 2, 0.5, (1 + level) / 2]).tolist()
    of_features, unexplained = float(np.median(explained.plausible)), float(np.median(own.plausible))
    total, detected = max(of_features + unexplained, _TINY), explained.detected or own.detected
    named = notable_shares(shares) if explained.detected else []
    features = [FeatureShare(name, share * of_features / total) for name, share in named]
    return Heterogeneity(sd, lower if detected else 0.0, upper, detected, features, unexplained / total)


def _along_features(history: HistoryEffects, effect: EffectPosterior) -> tuple[_Variance, dict[str, float]]:
    """The part of the variance that goes with the features, and each feature's share of it.

    With M the covariance of the terms between clusters, that variance is βᵀMβ. It is above 0 in nearly every
    draw, real or not. So differences count as detected only if the true ones clearly follow the estimated
    ones: their covariance, β̂ᵀMβ, must be clearly positive.
    """
    M = _covariance_of_terms(history, effect)
    variances = np.sum(effect.draws @ M * effect.draws, axis=1).clip(0)
    estimate = effect.draws.mean(axis=0)
    by_term = estimate * (M @ estimate)
    error = np.sqrt(effect.variance_of((M @ estimate)[:, None], history.arms)[0])
    # The inflation allows for an effect's having another shape, which is no concern where it has none.
    detected = bool(by_term.sum() > _CLEAR * error / np.sqrt(COVARIANCE_INFLATION))
    return _Variance(variances, detected), _feature_shares(history, effect, by_term)


def _covariance_of_terms(history: HistoryEffects, effect: EffectPosterior) -> np.ndarray:
    """(terms, terms): M, the covariance of the effect model's terms between clusters.

    Every cluster counts equally, and is averaged over the same times, however long it was followed.
    """
    counted = np.flatnonzero(history.counted)
    rows = np.sort(np.random.default_rng(0).permutation(counted)[:_MOST_ROWS])
    x, clocks = history.x.take(rows, axis=1), history.model.schema.clocks
    by_time = counted[np.argsort(history.x[clocks[0], counted], kind="stable")] if clocks else counted
    n_times = _N_TIMES if clocks else 1
    contrast = np.zeros((len(effect.arms), len(rows)))
    midpoints = (2 * np.arange(n_times) + 1) * len(by_time) // (2 * n_times)  # of equal runs of the rows
    for row in by_time[midpoints]:
        x[clocks] = history.x[clocks, row][:, None]
        contrast += effect.contrast(x, history.arms) / n_times

    weights = 1 / history.clusters.sums(history.counted)[history.cluster[rows]]
    contrast -= contrast[:, :1].copy()  # leaves exactly 0 of a term that is the same for all
    return np.atleast_2d(np.cov(contrast, aweights=weights, ddof=0))


def _feature_shares(
    history: HistoryEffects, effect: EffectPosterior, by_term: np.ndarray
) -> dict[str, float]:
    """Each feature's share. A term's part of the variance goes equally to its features, the time aside."""
    schema = history.model.schema
    by_column = np.zeros(len(schema.columns))
    for (term, _), part in zip(effect.terms.items(), by_term, strict=True):
        columns = [int(factor.column) for factor in term.factors if factor.column not in schema.clocks]
        by_column[columns] += part / max(len(columns), 1)
    shares = by_column.clip(0) / max(by_column.clip(0).sum(), _TINY)
    return {column.name: share for column, share in zip(schema.columns, shares.tolist(), strict=True)}


def _of_own_responses(history: HistoryEffects) -> _Variance:
    """The part of the variance that is due to the random slope on the treatment.

    It is the mean of dᵀGd, with the standard error that Fisher's information gives it.

    Only a cluster that was given both arms tells its own response, and with a reliability of 1 − dᵀVd / dᵀGd.
    That counts what its intercept tells, as if their correlation were known. So it is capped at the
    reliability of the difference between the cluster's means under the two arms.
    """
    clusters, counted = history.clusters, np.flatnonzero(history.counted)
    present, first = np.unique(history.cluster[counted], return_index=True)
    d = history.slope_contrast[:, counted[first]]
    G = history.model.G(np.ascontiguousarray(clusters.aggregates()[:, present]))
    prior_variances = np.einsum("ac,cab,bc->c", d, G, d)
    reliabilities = 1 - history.own_response.variance[counted[first]] / np.maximum(prior_variances, _TINY)

    arm_received, noise = history.x[history.model.schema.treatment], history.model.R(clusters.x) ** 2
    precisions = np.array([clusters.sums((arm_received == arm) / noise)[present] for arm in history.arms])
    signal_to_noise = prior_variances * precisions.prod(axis=0) / np.maximum(precisions.sum(axis=0), _TINY)
    reliabilities = np.minimum(reliabilities, signal_to_noise / (1 + signal_to_noise)).clip(0)
    information = np.sum(reliabilities**2) / 2  # Fisher's, on the log of the variance
    relative_error = min(1 / np.sqrt(max(information, _TINY)), _MAX_RELATIVE_ERROR)
    deviates = ndtri((np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
    plausible = prior_variances.mean() * (1 + relative_error * deviates).clip(0)
    return _Variance(plausible, detected=bool(_CLEAR * relative_error < 1))
