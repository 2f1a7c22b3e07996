"""What an answer cannot know: the features that its row lacks, and the course beyond the follow-up.

Each adds to the variance of the linear predictor, in a prediction as in a forecast. All is standardised.
"""

import numpy as np

from gbmixed_core.mixed.families import LinearPredictor
from gbmixed_core.mixed.fitted import MixedModel

from .origins import Origins

_MOST_TREND_ERROR = 1.5  # on the link scale, where more would leave an interval nothing to say
_OF_OWN_SLOPE = 0.6  # the share of a slope's departure from the population's that counts as error


def missing_feature_variance(model: MixedModel, x: np.ndarray, origins: Origins) -> np.ndarray | float:
    """(n,): what f would explain by the features that are NaN in x.

    A history has already been read without those that never change, so its posterior allows for them.
    """
    gaps = model.forecaster.gaps
    if not (is_missing := np.isnan(x[gaps.columns])).any():
        return 0.0
    return gaps.variance(is_missing & (origins.is_new | ~model.has_lasting_gap[:, None]))


def trend_error(
    model: MixedModel, origins: Origins, time: np.ndarray, level: np.ndarray
) -> np.ndarray | None:
    """(n,): the SD that a change of course adds outside the follow-up; None if every time is within it.

    `level` is the linear predictor's mean, less any log exposure. Where slopes lasted in training, a
    history's own may go on though that mean leaves it, or may turn back to the population's.
    """
    follow_up, history = model.follow_up, origins.summaries.response
    if follow_up is None or not (overshoot := origins.time_outside(follow_up, time)).any():
        return None
    elapsed = np.maximum(time - history.latest_time, follow_up.usual_gap)
    goes_on = history.recent_slope - (level - history.latest_y) / elapsed
    own = follow_up.slope_reliability * np.hypot(goes_on, _OF_OWN_SLOPE * history.recent_residual_slope)
    return np.maximum(follow_up.trend_error, np.where(time > history.latest_time, own, 0.0)) * overshoot


def widened(model: MixedModel, latent: LinearPredictor, added_sd: np.ndarray | None) -> LinearPredictor:
    """The linear predictor with an error, such as the trend's, that leaves the estimate as it was."""
    if added_sd is None:
        return latent
    if not model.family.adds_noise:
        added_sd = np.minimum(added_sd, _MOST_TREND_ERROR)
    return model.family.widened(latent, model.scaling.scale * added_sd)


def floors(model: MixedModel, origins: Origins) -> np.ndarray | None:
    """(n,): 0 for a target that was never negative, unless this cluster's latest value is. Otherwise None."""
    if not model.is_never_negative:
        return None
    return np.where(origins.summaries.response.latest_value < 0, -np.inf, 0.0)
