"""What a fit learned about its own errors, beyond the mixed model. `forecasting/learning/` fits it."""

from typing import NamedTuple

import numpy as np


class FollowUp(NamedTuple):
    """When the training clusters were seen, in the units of the time."""

    knots: np.ndarray  # the scheduled times, or quantiles of irregular ones. The last ends the follow-up
    usual_gap: float  # between a cluster's visits
    usual_horizon: float  # from one of a cluster's visits to any later one
    well_followed_until: float  # few clusters were seen later
    well_followed_for: float  # few were seen for longer
    longest: float  # from any cluster's first visit to its last
    lowest_y: float  # that was seen, on the modelled scale. It is infinite on a side that was censored
    highest_y: float
    trend_error: float  # the SD that each unit of time beyond the follow-up adds, standardised
    slope_reliability: float = 0.0  # the share of a cluster's recent slope that lasts, and is not noise
    # A visit falls due at each knot of a schedule, or else at each step. `attendance` is the share kept.
    is_scheduled: bool = False
    visit_steps: np.ndarray = np.zeros(0)  # after a cluster's 1st, 2nd, 4th, 8th … visit
    attendance: float = 1.0


class CovariateDynamics(NamedTuple):
    """How the v covariates that change within clusters go on from a history."""

    columns: np.ndarray  # (v,): their positions
    rates: np.ndarray  # (v,): by which each moves on with the time, as an age does; 0 for most
    means: np.ndarray  # (v,): in training
    weights: np.ndarray  # (v, predictors): from a history to the expected change
    is_erratic: np.ndarray  # (v,): of a category whose latest level says little about the next
    variances: np.ndarray  # (v, 2): what each adds to a forecast by being unknown, soon and in the long run
    # (v, 2): likewise what it adds to the mean, where f bends. Only a discrete family has any, since it has
    # no `Correction` to make that up.
    biases: np.ndarray


class Courses(NamedTuple):
    """The u covariates that follow the time: a cluster's changes as `values` + its pace × `shapes` does."""

    times: np.ndarray  # (k,): between which each is a straight line
    columns: np.ndarray  # (u,): their positions
    values: np.ndarray  # (u, k): of a category, its level. NaN where it cannot be told
    shapes: np.ndarray  # (u, k)
    # (u, terms, 4): the pace is a sum of terms in fixed covariates. Each has a column, a level or else −1, a
    # centre and a coefficient.
    terms: np.ndarray


class SizeDynamics(NamedTuple):
    """The regression of the log of a visit's exposure, trials or weight on that of the visit before."""

    intercept: float
    slope: float
    variance: float  # about that line


class Correction(NamedTuple):
    """From the mixed model's forecast to one that fits its out-of-fold errors."""

    residual_sd: float  # of y − f over all clusters, beside which one cluster's residual is large or small
    location: np.ndarray  # (modifiers, location predictors)
    location_limits: np.ndarray  # (2, location predictors): each one's range in training
    modifier_limits: np.ndarray  # (2, modifiers)
    log_spread: np.ndarray  # (scale predictors,): a first estimate of the scale, which the location uses
    log_scales: np.ndarray  # (2, scale predictors): below the median, and above it
    scale_limits: np.ndarray  # (2, scale predictors)
    degrees_of_freedom: np.ndarray  # (2,): of the lower and the upper tail
    highest_surprise: float = np.inf  # the largest of `shrunk_deletion_residuals` in training


class Calibration(NamedTuple):
    """From the mixed model's linear predictor to one that fits its errors at known covariates."""

    coefficients: np.ndarray  # (adjustments, predictors), as in `inference/calibration.py`
    limits: np.ndarray  # (2, predictors)


class Gaps(NamedTuple):
    """What f loses without each of the g features that matter to it."""

    columns: np.ndarray = np.zeros(0, np.int64)  # (g,): their positions
    covariance: np.ndarray = np.zeros((0, 0))  # (g, g): of the errors in f from averaging over each

    def variance(self, is_missing: np.ndarray) -> np.ndarray:
        """(n,): of the error in f, for a (g, n) mask."""
        return np.maximum((is_missing * (self.covariance @ is_missing)).sum(axis=0), 0.0)


_NONE_CHANGE = CovariateDynamics(
    np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0, bool), *np.zeros((2, 0, 2))
)


class Forecaster(NamedTuple):
    """All that an answer needs beyond the mixed model. By default, it has learned nothing."""

    covariates: CovariateDynamics = _NONE_CHANGE
    follow_up: FollowUp | None = None  # None unless some cluster was seen at two times
    observed: Correction | None = None  # for a cluster with a history. None if no rows were held out
    new: Correction | None = None
    size: SizeDynamics | None = None  # None unless the exposure, trials or weight change within clusters
    gaps: Gaps = Gaps()
    calibration_observed: Calibration | None = None  # None unless validation called for one
    calibration_new: Calibration | None = None
    courses: Courses | None = None
    final_values: np.ndarray = np.zeros(0)  # levels or counts that many clusters reached, and none left
    cutpoint_variances: np.ndarray = np.zeros(0)  # of each one's estimate; empty if they are taken as known

    @property
    def is_calibrated(self) -> bool:
        return self.calibration_observed is not None or self.calibration_new is not None

    def is_sound(self, n_columns: int) -> bool:
        """Whether every index is in range, which the kernels take on trust."""
        has_one_for_each = all(len(field) == len(self.covariates.columns) for field in self.covariates)
        columns = np.append(self.covariates.columns, self.gaps.columns)
        if self.courses:
            columns = np.concatenate([columns, self.courses.columns, self.courses.terms[..., 0].ravel()])
        return has_one_for_each and bool(((columns >= 0) & (columns < n_columns)).all())
