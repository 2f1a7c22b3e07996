"""How well the forecasts of held-out levels or counts did, in the scores that suit those."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from gbmixed_core.mixed.families import PredictiveDistribution, RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, MixedModel
from gbmixed_core.tables import Target

from ..uncorrected import Uncorrected
from .backtests import FoldBacktest
from .pool import PooledBacktests
from .validation import LEVELS, report_by_horizon

_COUNT_QUANTILES = (0.25, 0.5, 0.75, 0.9)  # at which the calibration of a count is checked
_MAX_BINS, _MIN_CHANCES_IN_BIN = 10, 50


def discrete_report(folds: Sequence[FoldBacktest], linear_folds: Sequence[FoldBacktest]) -> dict[str, Any]:
    """As `forecast_report`, with the calibration of the chances. The last value has no distribution."""
    pool, model = PooledBacktests(folds), folds[0].model
    forecasts, target = pool.uncorrected_forecasts(), pool.target
    distribution = _distribution(model, forecasts)
    linear = _distribution(linear_folds[0].model, PooledBacktests(linear_folds).uncorrected_forecasts())
    scores, linear_scores = (each.scores(target, COVERAGE_LEVEL) for each in (distribution, linear))
    changes = np.abs(model.family.numbers(target.values) - pool.latest_responses)

    def scores_of(rows: np.ndarray) -> dict[str, Any]:
        return {
            "model": _means(scores, rows),
            "last_value": dict.fromkeys(_means(scores, rows)) | _errors(changes[rows]),
            "linear_mixed_model": _means(linear_scores, rows),
        }

    report = report_by_horizon(forecasts.without_scenario.horizons.elapsed, model.follow_up, scores_of)
    return report | {"calibration": _calibration(model, distribution, target)}


def _distribution(model: MixedModel, forecasts: Uncorrected) -> PredictiveDistribution:
    """The pooled forecasts' distribution. The folds' models share their cutpoints, so any of them will do."""
    return model.family.predictive(model.latent(forecasts.mean, forecasts.sd, forecasts.R))


def _errors(sizes: np.ndarray) -> dict[str, Any]:
    return {"mae": float(sizes.mean()), "mse": float(np.mean(sizes**2))}


def _means(scores: RowScores, rows: np.ndarray) -> dict[str, Any]:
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
    thresholds = np.arange(len(model.schema.target_levels.levels) - 1.0)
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
