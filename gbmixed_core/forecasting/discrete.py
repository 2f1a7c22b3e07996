"""The forecast of a level or a count. The family gives its shape, so no correction is learned."""

import numpy as np

from gbmixed_core.families import Latent
from gbmixed_core.model import Model

from .extrapolation import time_outside_follow_up
from .mixed_model import Origins
from .uncorrected import Uncorrected

# On the link scale. More doubt about the trend would only inflate an expected count, or even out a chance.
_MOST_TREND_ERROR = 1.0


def forecast_latent(model: Model, origins: Origins, forecast: Uncorrected) -> Latent:
    """The linear predictor, widened for a change of arm and for a time beyond the follow-up."""
    sd = np.hypot(forecast.sd, forecast.arm_sd)
    if (follow_up := model.follow_up) is not None:
        overshoot = time_outside_follow_up(follow_up, origins, forecast.without_scenario.time)
        sd = np.hypot(sd, np.minimum(follow_up.trend_error * overshoot, _MOST_TREND_ERROR))
    return model.latent(forecast.mean, sd, forecast.R)
