"""The forecast of a level or a count. The family gives its shape, so no correction is learned."""

import numpy as np

from gbmixed_core.mixed.families import LinearPredictor
from gbmixed_core.mixed.fitted import MixedModel

from .extrapolation import end_of_follow_up, time_outside_follow_up
from .mixed_model import Origins
from .uncorrected import Uncorrected

_MOST_TREND_ERROR = 1.5  # on the link scale, where more would leave an interval nothing to say


def forecast_latent(model: MixedModel, origins: Origins, forecast: Uncorrected) -> LinearPredictor:
    """The forecast's linear predictor, widened for a change of arm and for a time beyond the follow-up.

    The widening leaves the estimate as it was.
    """
    added_sd = forecast.arm_sd
    if (follow_up := model.follow_up) is not None:
        end = end_of_follow_up(follow_up, origins)
        overshoot = time_outside_follow_up(follow_up, end, forecast.without_scenario.time)
        added_sd = np.hypot(added_sd, np.minimum(follow_up.trend_error * overshoot, _MOST_TREND_ERROR))
    return model.family.widened(model.latent(forecast.mean, forecast.sd, forecast.R), added_sd)
