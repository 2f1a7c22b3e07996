"""How well the forecasts of held-out clusters did, by horizon, beside two simple ways of forecasting."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.mixed.families import PredictiveDistribution
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.tables import Target

from ..chances import discrete_forecast
from ..distribution import TwoPieceStudent
from ..scores import (
    LEVELS,
    Intervals,
    Scores,
    calibration,
    interval_scores,
    mean_scores,
    scores_of,
    thresholds_to_check,
)
from .backtests import FoldBacktest, PooledBacktests

_MAX_BANDS, _MIN_FORECASTS_IN_BAND = 4, 50
_ROUNDING = 1e-9  # horizons that differ by no more than this share stay in one band


class Outcomes(NamedTuple):
    """What came to pass for n forecasts, on the modelled scale and in the user's units."""

    target: Target
    latest_y: np.ndarray
    horizon: np.ndarray
    group: np.ndarray  # of whole clusters


def forecast_report(
    model: MixedModel, outcomes: Outcomes, distribution: TwoPieceStudent, linear: TwoPieceStudent
) -> dict[str, Any]:
    """The scores of the model, the last value and the linear mixed model, overall and by horizon."""
    last_value = _last_value_intervals(outcomes, _horizon_bands(outcomes.horizon))
    methods = {
        "model": scores_of(model, distribution, outcomes.target),
        "last_value": last_value and interval_scores(last_value, outcomes.target),
        "linear_mixed_model": scores_of(model, linear, outcomes.target),
    }
    return _by_horizon(model, outcomes.horizon, methods)


def discrete_report(folds: Sequence[FoldBacktest], linear_folds: Sequence[FoldBacktest]) -> dict[str, Any]:
    """As `forecast_report`, with the calibration of the chances. The last value has no distribution."""
    pool, model = PooledBacktests(folds), folds[0].model
    target, distribution = pool.target, _distribution(folds)
    methods = {
        "model": scores_of(model, distribution, target),
        "last_value": {"error": pool.latest_responses - model.family.numbers(target.values)},
        "linear_mixed_model": scores_of(model, _distribution(linear_folds), target),
    }
    thresholds = thresholds_to_check(model, target)
    chances = np.array(list(map(distribution.probability_above, thresholds)))
    report = _by_horizon(model, pool.joined([fold.horizons.elapsed for fold in folds]), methods)
    return report | {"calibration": calibration(chances, thresholds, target)}


def _by_horizon(
    model: MixedModel, horizon: np.ndarray, methods: Mapping[str, Scores | None]
) -> dict[str, Any]:
    has_horizons = model.follow_up is not None

    def summary(rows: np.ndarray) -> dict[str, Any]:
        return {
            "shortest": float(horizon[rows].min()) if has_horizons else None,
            "longest": float(horizon[rows].max()) if has_horizons else None,
            "n_forecasts": int(rows.sum()),
            **{name: scores and mean_scores(scores, rows) for name, scores in methods.items()},
        }

    return {
        "levels": list(LEVELS),
        "overall": summary(np.ones(len(horizon), bool)),
        "by_horizon": [summary(rows) for rows in _horizon_bands(horizon)] if has_horizons else [],
    }


def _horizon_bands(horizon: np.ndarray) -> list[np.ndarray]:
    """Masks of about equally many forecasts, from the shortest horizons to the longest."""
    n_bands = min(max(len(horizon) // _MIN_FORECASTS_IN_BAND, 1), _MAX_BANDS)
    ends = np.quantile(horizon, np.arange(1, n_bands) / n_bands, method="lower")
    band = np.searchsorted(ends * (1 + _ROUNDING), horizon)
    return [band == each for each in np.unique(band)]


def _last_value_intervals(outcomes: Outcomes, bands: list[np.ndarray]) -> Intervals | None:
    """Intervals about the latest value, as wide as the changes in the other groups at like horizons."""
    groups, change = np.unique(outcomes.group), np.abs(outcomes.target.values - outcomes.latest_y)
    if len(groups) < 2:
        return None
    half_widths = np.empty((len(LEVELS), len(change)))
    for group in groups:
        is_own = outcomes.group == group
        for band in bands:
            others = band & ~is_own if (band & ~is_own).any() else ~is_own
            half_widths[:, band & is_own] = np.quantile(change[others], LEVELS)[:, None]
    return Intervals(outcomes.latest_y, outcomes.latest_y - half_widths, outcomes.latest_y + half_widths)


def _distribution(folds: Sequence[FoldBacktest]) -> PredictiveDistribution:
    """That of the pooled forecasts."""
    by_fold = []
    for model, backtest, origins in folds:
        latent, _ = discrete_forecast(model, origins, backtest.stated(model))
        by_fold.append(latent.with_all_masses())
    return folds[0].model.family.predictive(PooledBacktests(folds).joined(by_fold))
