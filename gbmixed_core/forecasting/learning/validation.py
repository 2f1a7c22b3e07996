"""How well the forecasts of held-out clusters did, by horizon, beside two simple ways of forecasting."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from gbmixed_core.mixed.families import PredictiveDistribution, RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, FollowUp, MixedModel
from gbmixed_core.tables import ABOVE, BELOW, Target

from ..chances import discrete_forecast
from ..distribution import TwoPieceStudent
from .backtests import FoldBacktest, PooledBacktests

LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_TAILS = (1 - np.array(LEVELS))[:, None] / 2
_MAX_BANDS, _MIN_FORECASTS_IN_BAND = 4, 50
_ROUNDING = 1e-9  # horizons that differ by no more than this share stay in one band

_COUNT_QUANTILES = (0.25, 0.5, 0.75, 0.9)  # at which the calibration of a count is checked
_MAX_BINS, _MIN_CHANCES_IN_BIN = 10, 50


class Intervals(NamedTuple):
    """The median of each of n forecasts, and its interval at each of `LEVELS`."""

    median: np.ndarray  # (n,)
    lower: np.ndarray  # (levels, n)
    upper: np.ndarray

    @classmethod
    def of(cls, distribution: TwoPieceStudent) -> Self:
        lower, upper = zip(*map(distribution.interval, LEVELS), strict=True)
        return cls(distribution.estimate, np.array(lower), np.array(upper))

    def as_recorded(self, target: Target) -> Self:
        """The intervals clipped at each censored response's limit, since nothing is known beyond it."""
        low = np.where(target.censoring == BELOW, target.values, -np.inf)
        high = np.where(target.censoring == ABOVE, target.values, np.inf)
        return type(self)(*(each.clip(low, high) for each in self))


class Outcomes(NamedTuple):
    """What came to pass for n forecasts, on the modelled scale and in the user's units."""

    target: Target
    latest_y: np.ndarray
    horizon: np.ndarray
    group: np.ndarray  # of whole clusters


def forecast_report(
    outcomes: Outcomes, model: TwoPieceStudent, linear: TwoPieceStudent, follow_up: FollowUp | None
) -> dict[str, Any]:
    """The scores of the model, the last value and the linear mixed model, overall and by horizon."""
    methods = {
        "model": Intervals.of(model),
        "last_value": _last_value_intervals(outcomes, _horizon_bands(outcomes.horizon)),
        "linear_mixed_model": Intervals.of(linear),
    }
    by_row = {
        name: None if each is None else _row_scores(each, outcomes.target) for name, each in methods.items()
    }

    def scores_of(rows: np.ndarray) -> dict[str, Any]:
        return {name: None if scores is None else _means(scores[:, rows]) for name, scores in by_row.items()}

    return report_by_horizon(outcomes.horizon, follow_up, scores_of)


def report_by_horizon(
    horizon: np.ndarray, follow_up: FollowUp | None, scores_of: Callable[[np.ndarray], dict[str, Any]]
) -> dict[str, Any]:
    """The report's layout. `scores_of` gives each method's scores on a mask of the forecasts."""

    def summary(rows: np.ndarray) -> dict[str, Any]:
        return {
            "shortest": None if follow_up is None else float(horizon[rows].min()),
            "longest": None if follow_up is None else float(horizon[rows].max()),
            "n_forecasts": int(rows.sum()),
            **scores_of(rows),
        }

    return {
        "levels": list(LEVELS),
        "overall": summary(np.ones(len(horizon), bool)),
        "by_horizon": [] if follow_up is None else [summary(rows) for rows in _horizon_bands(horizon)],
    }


def weighted_interval_score(intervals: Intervals, y: np.ndarray) -> np.ndarray:
    """(n,): the weighted interval score of Bracher and others (2021), which approximates the CRPS."""
    median, lower, upper = intervals
    by_level = _TAILS * (upper - lower) + np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return (np.abs(y - median) / 2 + by_level.sum(axis=0)) / (len(LEVELS) + 0.5)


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


def _row_scores(intervals: Intervals, target: Target) -> np.ndarray:
    """(2 + levels, n): the absolute error, the interval score, and whether each interval covers."""
    intervals, y = intervals.as_recorded(target), target.values
    is_covered = (intervals.lower <= y) & (y <= intervals.upper)
    return np.array([np.abs(y - intervals.median), weighted_interval_score(intervals, y), *is_covered])


def _means(row_scores: np.ndarray) -> dict[str, Any]:
    mae, interval_score, *coverage = row_scores.mean(axis=1).tolist()
    return {"mae": mae, "interval_score": interval_score, "coverage": coverage}


def discrete_report(folds: Sequence[FoldBacktest], linear_folds: Sequence[FoldBacktest]) -> dict[str, Any]:
    """As `forecast_report`, with the calibration of the chances. The last value has no distribution."""
    pool, model = PooledBacktests(folds), folds[0].model
    target, distribution, linear = pool.target, _distribution(folds), _distribution(linear_folds)
    scores, linear_scores = (each.scores(target, COVERAGE_LEVEL) for each in (distribution, linear))
    changes = np.abs(model.family.numbers(target.values) - pool.latest_responses)

    def scores_of(rows: np.ndarray) -> dict[str, Any]:
        return {
            "model": _discrete_means(scores, rows),
            "last_value": dict.fromkeys(_discrete_means(scores, rows)) | _errors(changes[rows]),
            "linear_mixed_model": _discrete_means(linear_scores, rows),
        }

    report = report_by_horizon(
        pool.joined([fold.horizons.elapsed for fold in folds]), model.follow_up, scores_of
    )
    return report | {"calibration": _calibration(model, distribution, target)}


def _distribution(folds: Sequence[FoldBacktest]) -> PredictiveDistribution:
    """That of the pooled forecasts."""
    by_fold = []
    for model, backtest, origins in folds:
        latent, _ = discrete_forecast(model, origins, backtest.stated(model))
        by_fold.append(latent.with_all_masses())
    return folds[0].model.family.predictive(PooledBacktests(folds).joined(by_fold))


def _errors(sizes: np.ndarray) -> dict[str, Any]:
    return {"mae": float(sizes.mean()), "mse": float(np.mean(sizes**2))}


def _discrete_means(scores: RowScores, rows: np.ndarray) -> dict[str, Any]:
    residuals = np.abs(scores.quantile_residual[rows])
    coverage = [float(np.mean(residuals < ndtri((1 + level) / 2))) for level in LEVELS]
    return {
        **_errors(np.sqrt(scores.squared_error[rows])),
        "interval_score": None,
        "crps": float(scores.crps[rows].mean()),
        "log_loss": float(scores.log_loss[rows].mean()),
        "coverage": None if np.isnan(scores.covered).any() else coverage,
    }


def _calibration(
    model: MixedModel, distribution: PredictiveDistribution, target: Target
) -> list[dict[str, Any]]:
    """The chances of exceeding each level, or a few counts, in equal bins, beside what came to pass."""
    thresholds = np.arange(len(model.schema.target_column.levels) - 1.0)
    if not len(thresholds):
        thresholds = np.unique(np.quantile(target.values, _COUNT_QUANTILES, method="lower"))
    predicted = np.concatenate([distribution.probability_above(each) for each in thresholds])
    observed = (target.values > thresholds[:, None]).ravel()

    n_bins = min(max(len(predicted) // _MIN_CHANCES_IN_BIN, 1), _MAX_BINS)
    bins = np.searchsorted(np.quantile(predicted, np.arange(1, n_bins) / n_bins), predicted)
    return [
        {
            "predicted": float(predicted[rows].mean()),
            "observed": float(observed[rows].mean()),
            "n": int(rows.sum()),
        }
        for rows in (bins == each for each in np.unique(bins))
    ]
