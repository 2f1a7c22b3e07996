"""A prediction interval: the predictive distribution's own, or one calibrated on out-of-fold residuals."""

import math
from numbers import Real

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.families import ClippedNormal, Normal, PredictiveDistribution, within_bounds
from gbmixed_core.mixed.fitted import NEW, OBSERVED, MixedModel

_ROUNDING = 1e-9  # so that 20 · (1 − 0.9)/2 counts as 1


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.", "level")


def prediction_interval(
    model: MixedModel, distribution: PredictiveDistribution, observed: np.ndarray, level: float, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends, on the modelled scale. `observed` marks the rows whose cluster has a history."""
    check_level(level)
    if method == "normal":
        return distribution.interval(level)
    if method != "conformal":
        raise InputError(f"interval must be 'normal' or 'conformal', not {method!r}.", "interval")
    if not isinstance(distribution, Normal | ClippedNormal):
        detail = (
            "interval='conformal' is for a continuous target. That of a level or a count already has its "
            "shape, so leave interval out."
        )
        raise InputError(detail, "interval")
    lowest, highest = np.empty((2, len(observed)))
    for status, rows in ((OBSERVED, observed), (NEW, ~observed)):
        if rows.any():
            lowest[rows], highest[rows] = _conformal_limits(model, status, level)
    return distribution.at_quantile_residuals(lowest), distribution.at_quantile_residuals(highest)


def chance_above(
    model: MixedModel,
    distribution: PredictiveDistribution,
    observed: np.ndarray,
    method: str,
    threshold: float,
) -> np.ndarray:
    """P(y > threshold), from the same distribution as `prediction_interval`.

    Under "conformal" the k-th of m residuals is the quantile at k / (m + 1), and those between are
    interpolated. So m residuals never show a chance nearer to 0 or 1 than 1 / (m + 1).
    """
    if method == "normal" or threshold == -np.inf or not isinstance(distribution, Normal | ClippedNormal):
        return distribution.probability_above(threshold)
    at_threshold = distribution.quantile_residuals(np.full(len(observed), threshold))
    chances = np.empty(len(observed))
    for status, rows in ((OBSERVED, observed), (NEW, ~observed)):
        if rows.any():
            residuals = model.conformal_residuals[status]
            shares_above = np.arange(len(residuals), 0, -1) / (len(residuals) + 1)
            chances[rows] = np.interp(at_threshold[rows], residuals, shares_above)
    return within_bounds(chances, threshold, *model.schema.description.modelled_bounds)


def _conformal_limits(model: MixedModel, status: str, level: float) -> tuple[float, float]:
    """Order statistics that a further residual falls below, or above, with chance at most (1 − level)/2."""
    residuals = model.conformal_residuals.get(status, np.empty(0))
    rank = int((len(residuals) + 1) * (1 - level) / 2 + _ROUNDING)
    if rank == 0:
        needed = math.ceil(2 / (1 - level) - 1 - _ROUNDING)
        remedy = "Ask for a lower level" if len(residuals) else "Fit with rows held out (a patience)"
        raise InputError(
            f"Too few out-of-fold errors for a conformal interval at level {level}: {status} clusters need "
            f"{needed}, and this model has {len(residuals)}. {remedy}, or use interval='normal'.",
            "level",
        )
    return residuals[rank - 1], residuals[-rank]
