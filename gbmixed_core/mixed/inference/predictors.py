"""What a forecast's error is predicted from. All is in standardised units.

A stored `Correction` or `Calibration` has a coefficient for each, so a change needs a new file format.
"""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.fitted import FollowUp

from .origins import USUAL_DISTANCE, MixedForecast
from .summaries import ResponseStatistics

_MEAN_ABS_NORMAL = 0.8  # the mean size of a standard normal
_USUAL_SHORTNESS = 0.3  # of a history: 1 over its number of visits
_SMALL_STEP = 0.2  # in SDs of the forecast. It keeps the log of a step finite
_PRIOR_STEP = 0.5  # in SDs of the forecast. It counts as one step of the history's own


class Predictors(NamedTuple):
    """The regressors of a correction: for the shift of the median, and for the log of the scale.

    The first three fields are (predictors, n). The first modifier, and the first of the scale's, is 1.
    """

    location: np.ndarray
    modifiers: np.ndarray  # the weight of each of the location's predictors is linear in these
    scale: np.ndarray
    onset: np.ndarray  # (n,): multiplies the median's shift, which is therefore 0 at the latest visit
    sd: np.ndarray  # (n,): the mixed model's

    def with_spread(self, log_factor: np.ndarray) -> np.ndarray:
        """The location's predictors, and last the error's SD, as skew moves the median by a share of it."""
        return np.concatenate([self.location, [self.sd * np.exp(log_factor)]])


def predictors_with_history(
    forecast: MixedForecast, history: ResponseStatistics, follow_up: FollowUp | None, residual_sd: float
) -> Predictors:
    """The predictors for rows whose cluster has a history."""
    distance, shortness = forecast.horizons.distance - USUAL_DISTANCE, 1 / history.n_visits - _USUAL_SHORTNESS
    stage = stage_of(forecast, follow_up)
    return Predictors(
        location=_location_predictors(forecast, history, follow_up, stage, residual_sd),
        modifiers=np.array([np.ones(len(distance)), distance, stage, shortness]),
        scale=scale_predictors(forecast, history, follow_up, stage),
        onset=forecast.horizons.onset,
        sd=forecast.sd,
    )


def predictors_when_new(forecast: MixedForecast, follow_up: FollowUp | None) -> Predictors:
    """The few predictors for rows whose cluster has no history."""
    sd, level, stage = forecast.sd, _squashed(forecast.mean), stage_of(forecast, follow_up)
    ones = np.ones(len(sd))
    return Predictors(
        location=np.array([sd, sd * level, sd * stage]),
        modifiers=ones[None],
        scale=np.array([ones, np.log(sd), stage, level, level**2]),
        onset=ones,
        sd=sd,
    )


def _location_predictors(
    forecast: MixedForecast,
    history: ResponseStatistics,
    follow_up: FollowUp | None,
    stage: np.ndarray,
    residual_sd: float,
) -> np.ndarray:
    """Ways in which the median may differ from the mixed model's mean."""
    mean, sd, own_part = forecast.mean, forecast.sd, forecast.random_part
    latest_f = history.latest_y - history.latest_residual
    change_in_f = mean - own_part - latest_f
    damped_horizon = 0.0 if follow_up is None else follow_up.usual_horizon * forecast.horizons.distance
    level = _squashed(history.latest_y)
    return np.array(
        [
            # The latest visits may deserve more or less weight than the covariance gives them.
            history.latest_residual - own_part,
            history.mean_residual - own_part,
            history.recent_residual - own_part,
            history.latest_y - mean,
            sd * np.tanh((history.latest_y - mean) / sd),
            # So may the cluster's own part, especially if it is large or the history is erratic.
            own_part,
            own_part * _squashed(own_part / residual_sd),
            own_part * np.tanh(history.mean_abs_deletion_residual - _MEAN_ABS_NORMAL),
            # A change may go on, or reverse.
            history.recent_residual_slope * damped_horizon,
            history.latest_slope * damped_horizon,
            history.recent_slope * damped_horizon,
            # Those who are higher, or gaining, may follow the population's course more quickly.
            change_in_f,
            change_in_f * level,
            change_in_f * _squashed(history.latest_residual / residual_sd),
            change_in_f * np.tanh(history.recent_residual_slope * _usual_gap(follow_up) / sd),
            # With skewed errors, the median is some SDs from the mean.
            sd,
            sd * level,
            sd * level**2,
            sd * _squashed(latest_f),
            sd * np.tanh(history.latest_y - history.mean_y),
            sd * stage,
        ]
    )


def scale_predictors(
    forecast: MixedForecast, history: ResponseStatistics, follow_up: FollowUp | None, stage: np.ndarray
) -> np.ndarray:
    """The predictors of the log factor on the mixed model's SD. A short history's volatility is shrunk."""
    n, sd, level = history.n_visits, forecast.sd, _squashed(forecast.mean)
    return np.array(
        [
            np.ones(len(sd)),
            np.log(sd),
            forecast.horizons.distance,
            stage,
            1 / n,
            level,
            level**2,
            _squashed(history.latest_y),
            _squashed((forecast.mean - history.latest_y) / sd),
            np.log(np.abs(history.latest_slope) * _usual_gap(follow_up) / sd + _SMALL_STEP),
            *np.log(shrunk_deletion_residuals(history)),
            np.log(((n - 1) * history.mean_step / sd + _PRIOR_STEP) / n),
            np.log(((n - 1) * history.recent_residual_step / sd + _PRIOR_STEP) / n),
        ]
    )


def shrunk_deletion_residuals(history: ResponseStatistics) -> np.ndarray:
    """(2, n): the mean and the recent absolute deletion residual, as if there were one more usual visit."""
    n = history.n_visits
    sizes = np.array([history.mean_abs_deletion_residual, history.recent_abs_deletion_residual])
    return (n * sizes + _MEAN_ABS_NORMAL) / (n + 1)


def _squashed(standardised: np.ndarray) -> np.ndarray:
    """tanh(v/2): nearly linear within two SDs, and bounded, so a wild value cannot carry a forecast away."""
    return np.tanh(standardised / 2)


def _usual_gap(follow_up: FollowUp | None) -> float:
    return 0.0 if follow_up is None else follow_up.usual_gap


def stage_of(forecast: MixedForecast, follow_up: FollowUp | None) -> np.ndarray:
    """How far through the study the forecast's time is: from −½ at its start to ½ at its end and after.

    It is 0 if no cluster spans half of the study. The time is then a calendar, whose end holds only last
    visits in training, but visits of every kind in use.
    """
    if follow_up is None:
        return np.zeros(len(forecast.time))
    start, end = follow_up.knots[0], follow_up.knots[-1]
    if 2 * follow_up.longest < end - start:
        return np.zeros(len(forecast.time))
    return np.minimum(np.maximum((forecast.time - start) / (end - start), 0.0), 1.0) - 0.5
