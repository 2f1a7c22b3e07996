"""A calibration's fit, from backtests at the covariates that came to pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gbmixed_core.mixed.families import Discrete, LinearPredictor
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, Calibration
from gbmixed_core.mixed.inference import MixedForecast, mixed_prediction
from gbmixed_core.mixed.inference.calibration import (
    calibration_predictors,
    no_adjustments,
    repeatable,
)
from gbmixed_core.tables import Clusters, are_many

from .adjustments import DiscreteBacktests, best_adjustments
from .backtests import FoldBacktest, PooledBacktests
from .correction import OutOfFold, fit_scale, rounded_outwards, slices_of

_LEAST_WIDENING_GAIN = 0.01  # of the interval score

_MOST_FORECASTS = 5_000
_FEWEST_STAYS = 20  # at a value that no cluster left, for it to count as final


class _Known(NamedTuple):
    latent: LinearPredictor
    forecast: MixedForecast
    x: np.ndarray  # (n, columns)
    history: tuple[np.ndarray, ...]


def final_values(clusters: Clusters) -> np.ndarray:
    """The levels or counts, such as death, at which many clusters were seen again, and which none left."""
    steps = np.flatnonzero((np.diff(clusters.codes) == 0) & (np.diff(clusters.schema.times(clusters.x)) > 0))
    earlier, cluster = clusters.y[steps], clusters.codes[steps]
    values, counts = np.unique(earlier, return_counts=True)
    never_left = np.setdiff1d(values[counts >= _FEWEST_STAYS], earlier[clusters.y[steps + 1] != earlier])
    return np.array([value for value in never_left if are_many(cluster[earlier == value])])


def fit_calibration(folds: Sequence[FoldBacktest]) -> Calibration | None:
    """For clusters with a history or without one, as the backtests are. None if none does better."""
    pool, model = PooledBacktests(folds), folds[0].model
    latent, forecast, x, history = pool.joined(list(map(_at_true_covariates, folds)))
    is_new, is_later = folds[0].backtest.histories is None, forecast.horizons.elapsed > 0
    named = calibration_predictors(model, forecast, x.T, None if is_new else history, is_later)
    predictors = np.concatenate(list(named.values()))
    ranges = np.array([predictors.min(axis=1, initial=0.0), predictors.max(axis=1, initial=0.0)])
    limits = rounded_outwards(ranges)  # they take in 0, which some predictors are at an earlier visit
    if not isinstance(model.family, Discrete):
        coefficients = _widening(pool.out_of_fold(forecast), predictors)
        return None if coefficients is None else Calibration(coefficients, limits)

    stride = 1 + len(is_later) // _MOST_FORECASTS
    backtests = DiscreteBacktests(
        family=model.family,
        latent=latent.take(slice(None, None, stride)),
        latest=repeatable(history, is_later)[::stride],
        y=pool.target.values[::stride],
        weights=stride * pool.weights[::stride],
        groups=slices_of(pool.group[::stride]),
        predictors=predictors[:, ::stride],
        names=np.repeat(list(named), [len(each) for each in named.values()]),
        n_adjustments=len(no_adjustments(model, 0)),
    )
    coefficients = best_adjustments(model, backtests)
    return Calibration(coefficients, limits) if coefficients.any() else None


def _at_true_covariates(fold: FoldBacktest) -> _Known:
    model, x, origins = fold.model, fold.backtest.x, fold.origins
    mixed = mixed_prediction(model, x, origins)
    return _Known(mixed.latent, mixed.standardised(model, x, origins), x.T, origins.summaries.response)


def _widening(forecasts: OutOfFold, predictors: np.ndarray) -> np.ndarray | None:
    """(1, predictors): the log of the factor on a normal SD that its intervals need in order to cover."""
    errors, weights = (forecasts.y - forecasts.mean) / forecasts.sd, forecasts.weights
    scale = fit_scale(predictors, errors, weights, slices_of(forecasts.group))
    spread, deviate = np.exp(scale.cross_validated.mean(axis=0)), ndtri((1 + COVERAGE_LEVEL) / 2)
    needed = np.quantile(np.abs(errors) / spread, COVERAGE_LEVEL, weights=weights, method="inverted_cdf")

    def interval_score(half_width: np.ndarray | float) -> float:
        misses = np.maximum(np.abs(errors) - half_width, 0.0)
        return float(weights * forecasts.sd @ (half_width + misses / (1 - COVERAGE_LEVEL)))

    if_widened = interval_score(np.maximum(needed * spread, deviate))
    if if_widened > (1 - _LEAST_WIDENING_GAIN) * interval_score(deviate):
        return None
    coefficients = scale.log_scales.mean(axis=0, keepdims=True)
    coefficients[0, 0] += np.log(needed / deviate)
    return coefficients
