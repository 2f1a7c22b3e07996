"""What a fit learned about forecasting, beyond the mixed model. `forecasting/` fits it and uses it."""

from typing import NamedTuple

import numpy as np


class FollowUp(NamedTuple):
    """When the training clusters were seen, in the units of the time."""

    knots: np.ndarray  # the scheduled times, or quantiles of irregular ones. The last ends the follow-up
    usual_gap: float  # between a cluster's visits
    well_followed_until: float  # few clusters were seen later
    well_followed_for: float  # few were seen for longer
    longest: float  # from any cluster's first visit to its last
    trend_error: float = (
        0.0  # the SD of f's error for each unit of time beyond the end, in standardised units
    )


class CovariateDynamics(NamedTuple):
    """How the v covariates that change within clusters go on from a history."""

    columns: np.ndarray  # (v,): their positions
    rates: np.ndarray  # (v,): by which each moves on with the time, as an age does; 0 for most
    means: np.ndarray  # (v,): in training. NaN for a category
    weights: np.ndarray  # (v, predictors): from a history to the expected change
    is_erratic: np.ndarray  # (v,): of a category whose latest level says little about the next
    variances: (
        np.ndarray
    )  # (v, 2): what each adds to a forecast by being unknown, at once and in the long run


class Correction(NamedTuple):
    """From the mixed model's forecast to one that fits its out-of-fold errors."""

    location: np.ndarray  # (location predictors,)
    log_scales: np.ndarray  # (2, scale predictors): below the median, and above it
    degrees_of_freedom: np.ndarray  # (2,): of those two tails
    limits: np.ndarray  # (2, inputs): the range of each input in training, beyond which nothing is known


class Forecaster(NamedTuple):
    covariates: CovariateDynamics
    follow_up: FollowUp | None = None  # None unless some cluster was seen at two times
    observed: Correction | None = None  # for a cluster with a history. None if no rows were held out
    new: Correction | None = None

    def is_sound(self, n_columns: int) -> bool:
        """Whether every index is in range, which the kernels take on trust."""
        columns = self.covariates.columns
        has_one_for_each = all(len(field) == len(columns) for field in self.covariates)
        return has_one_for_each and bool(((columns >= 0) & (columns < n_columns)).all())
