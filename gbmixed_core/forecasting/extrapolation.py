"""Wider intervals for times at which none of the training clusters was seen."""

import numpy as np

from gbmixed_core.mixed.families import LinearPredictor
from gbmixed_core.mixed.fitted import FollowUp, MixedModel

from .correction import Corrected, corrected_forecast
from .distribution import TwoPieceStudent
from .mixed_model import Origins, Uncorrected

# Far beyond the follow-up nothing could test the median's shift, so this share of it counts as error.
_SHIFT_ERROR_SHARE = 0.5

_MOST_TREND_ERROR = 1.5  # on the link scale, where more would leave an interval nothing to say


def widened_beyond_follow_up(
    model: MixedModel, origins: Origins, stated: np.ndarray, corrected: Corrected
) -> TwoPieceStudent:
    """The corrected distribution, with larger scales for the rows that lie outside the follow-up.

    They are at least those at its end, and grow for a change in the trend or a failure of the median's shift.
    """
    follow_up, (distribution, shift, mixed) = model.follow_up, corrected
    if follow_up is None:
        return distribution
    end = end_of_follow_up(follow_up, origins)
    overshoot = time_outside_follow_up(follow_up, end, mixed.time)
    if not overshoot.any():
        return distribution

    scales = distribution.scales.copy()
    if (is_late := mixed.time > end).any():
        at_end = stated.compress(is_late, axis=1)
        at_end[model.schema.time] = end[is_late]
        scales_at_end = corrected_forecast(model, origins.select(is_late), at_end).distribution.scales
        scales[:, is_late] = np.maximum(scales[:, is_late], scales_at_end)
    trend_error = follow_up.trend_error * overshoot
    shift_error = _SHIFT_ERROR_SHARE * overshoot / (overshoot + follow_up.usual_gap) * shift
    return distribution._replace(scales=np.hypot(scales, np.hypot(trend_error, shift_error)))


def time_outside_follow_up(follow_up: FollowUp, end: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(n,): how far each time lies before the follow-up or beyond its `end`; 0 within it."""
    return np.maximum(np.maximum(time - end, follow_up.knots[0] - time), 0.0)


def end_of_follow_up(follow_up: FollowUp, origins: Origins) -> np.ndarray:
    """(n,): the study's end or, if that is sooner, the longest follow-up after the latest visit.

    A history that itself runs past the study, as is usual with dates, has shown its level until then.
    """
    latest_time = origins.summaries.response.latest_time
    return np.fmin(np.fmax(follow_up.knots[-1], latest_time), latest_time + follow_up.longest)


def widened_latent(model: MixedModel, origins: Origins, forecast: Uncorrected) -> LinearPredictor:
    """The forecast's linear predictor, widened for a change of arm and for a time beyond the follow-up.

    It serves a family that gives the forecast's shape itself. The widening leaves the estimate as it was.
    """
    added_sd = forecast.arm_sd
    if (follow_up := model.follow_up) is not None:
        end = end_of_follow_up(follow_up, origins)
        overshoot = time_outside_follow_up(follow_up, end, forecast.without_scenario.time)
        added_sd = np.hypot(added_sd, np.minimum(follow_up.trend_error * overshoot, _MOST_TREND_ERROR))
    return model.family.widened(model.latent(forecast.mean, forecast.sd, forecast.R), added_sd)
