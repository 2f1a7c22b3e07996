"""The one scorer of forecasts: for the folds, for visits as they arrive, and for another cohort."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri, stdtr

from gbmixed_core.mixed.families import share_below
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, MixedModel
from gbmixed_core.tables import ABOVE, BELOW, Target

from .distribution import TwoPieceStudent
from .forecast import ForecastDistribution

LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)  # of the intervals that the weighted interval score reads
_TAILS = (1 - np.array(LEVELS))[:, None] / 2
_COUNT_QUANTILES = (0.25, 0.5, 0.75, 0.9)
_MAX_BINS, _MIN_CHANCES_IN_BIN = 10, 50

# By name, a figure for each of n forecasts, which are on the last axis. "error" is the estimate less the
# value. "covered" has a row for each level that was asked for, and a binary target has none.
Scores = dict[str, np.ndarray]
Decode = Callable[[np.ndarray], np.ndarray]


class Intervals(NamedTuple):
    """The median of each of n forecasts, and its intervals at some levels."""

    median: np.ndarray  # (n,)
    lower: np.ndarray  # (levels, n)
    upper: np.ndarray

    @classmethod
    def of(cls, distribution: TwoPieceStudent, levels: Sequence[float]) -> Self:
        lower, upper = zip(*map(distribution.interval, levels), strict=True)
        return cls(distribution.estimate, np.array(lower), np.array(upper))


def scores_of(
    model: MixedModel,
    distribution: ForecastDistribution,
    target: Target,
    levels: Sequence[float] = LEVELS,
    decode: Decode = np.asarray,
) -> Scores:
    """On the modelled scale, unless `decode` leads from that to the user's."""
    if isinstance(distribution, TwoPieceStudent):
        side = (target.values > distribution.median).astype(np.intp), np.arange(len(target.values))
        deviates = (target.values - distribution.median) / distribution.scales[side]
        below = share_below(stdtr(distribution.degrees_of_freedom[side], deviates), target.censoring)
        scores = interval_scores(Intervals.of(distribution, [*LEVELS, *levels]), target, decode)
        return scores | {"covered": scores["covered"][len(LEVELS) :], "share_below": below}
    own = distribution.scores(target, COVERAGE_LEVEL)
    error = distribution.mean - model.family.numbers(target.values)
    scores = {"error": error, "crps": own.crps, "log_loss": own.log_loss, "share_below": own.share_below}
    if np.isnan(own.covered).any():
        return scores
    return scores | {"covered": np.abs(own.quantile_residual) < ndtri((1 + np.array(levels)[:, None]) / 2)}


def interval_scores(intervals: Intervals, target: Target, decode: Decode = np.asarray) -> Scores:
    """Of intervals that begin with those at `LEVELS`, which give the score of Bracher and others (2021).

    They are clipped at a censored response's limit, since nothing is known beyond it.
    """
    low = np.where(target.censoring == BELOW, target.values, -np.inf)
    high = np.where(target.censoring == ABOVE, target.values, np.inf)
    (median, lower, upper), y = (decode(each.clip(low, high)) for each in intervals), decode(target.values)
    misses = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    by_level = _TAILS * (upper - lower)[: len(LEVELS)] + misses[: len(LEVELS)]
    weighted = (np.abs(y - median) / 2 + by_level.sum(axis=0)) / (len(LEVELS) + 0.5)
    return {"error": median - y, "interval_score": weighted, "covered": misses == 0}


def mean_scores(scores: Scores, rows: np.ndarray) -> dict[str, Any]:
    """Over the forecasts in a mask, or at some positions. A score that has no meaning is None."""

    def mean(values: np.ndarray | None) -> Any:
        return values[..., rows].mean(axis=-1).tolist() if values is not None and n else None

    error, n = scores["error"], len(scores["error"][rows])
    means = {"bias": mean(error), "mae": mean(np.abs(error)), "mse": mean(error**2)}
    means |= {name: mean(scores.get(name)) for name in ("interval_score", "crps", "log_loss")}
    return means | {"coverage": mean(scores.get("covered"))}


def thresholds_to_check(model: MixedModel, target: Target) -> np.ndarray:
    """For `calibration`: each level but the highest, or a few of the counts."""
    if levels := model.schema.target_column.levels:
        return np.arange(len(levels) - 1.0)
    return np.unique(np.quantile(target.values, _COUNT_QUANTILES, method="lower"))


def calibration(chances: np.ndarray, thresholds: np.ndarray, target: Target) -> list[dict[str, Any]]:
    """The (thresholds, n) chances of exceeding each, in equal bins, beside what came to pass."""
    predicted, observed = chances.ravel(), (target.values > thresholds[:, None]).ravel()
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
