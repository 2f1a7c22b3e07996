"""Wider intervals for times at which none of the training clusters was seen."""

import numpy as np

from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import Origins
from gbmixed_core.mixed.inference.unknowns import trend_error

from .correction import Corrected, corrected_forecast
from .distribution import TwoPieceStudent

# Far beyond the follow-up nothing could test the median's shift, so this share of it counts as error.
_SHIFT_ERROR_SHARE = 0.5


def widened_beyond_follow_up(
    model: MixedModel, origins: Origins, stated: np.ndarray, corrected: Corrected
) -> TwoPieceStudent:
    """The corrected distribution, with larger scales for the rows that lie outside the follow-up.

    They are at least those at its end, and grow for a change in the trend or a failure of the median's shift.
    """
    follow_up, (distribution, shift, mixed) = model.follow_up, corrected
    of_trend = trend_error(model, origins, mixed.time, mixed.mean + shift)
    if follow_up is None or of_trend is None:
        return distribution

    end, overshoot = origins.end_of_follow_up(follow_up), origins.time_outside(follow_up, mixed.time)
    scales = distribution.scales.copy()
    if (is_late := mixed.time > end).any():
        at_end = stated.compress(is_late, axis=1)
        at_end[model.schema.time] = end[is_late]
        scales_at_end = corrected_forecast(model, origins.select(is_late), at_end).distribution.scales
        scales[:, is_late] = np.maximum(scales[:, is_late], scales_at_end)
    shift_error = _SHIFT_ERROR_SHARE * overshoot / (overshoot + follow_up.usual_gap) * shift
    return distribution._replace(scales=np.hypot(scales, np.hypot(of_trend, shift_error)))
