"""A cluster's covariates at a later time: carried forward or expected, and the cost of not knowing them."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.fitted import CovariateDynamics, FollowUp, MixedModel
from gbmixed_core.mixed.inference import Summaries

_ONSET_RATE = 4.0  # per usual gap: after one such gap the onset is within 2% of 1
USUAL_DISTANCE = 0.5  # at the usual horizon

N_PATH_PREDICTORS = 7


class Horizons(NamedTuple):
    """The time from each row's latest visit to its forecast, and two bounded forms of it. Each is (n,).

    Whatever is multiplied by the onset vanishes at the latest visit, so a forecast cannot jump there.
    """

    elapsed: np.ndarray  # since the latest visit, and 0 before it
    onset: np.ndarray  # from 0 at that visit, quickly up to 1
    distance: np.ndarray  # from 0 at that visit, slowly up to 1

    @classmethod
    def of(cls, follow_up: FollowUp | None, time: np.ndarray, latest_time: np.ndarray) -> Self:
        """The horizons of forecasts at these times. `latest_time` is NaN for a new cluster.

        Without a follow-up, every forecast is of the next visit.
        """
        if follow_up is None:
            return cls(np.zeros(len(time)), np.ones(len(time)), np.full(len(time), USUAL_DISTANCE))
        elapsed = np.fmax(time - latest_time, 0.0)
        onset = -np.expm1(-_ONSET_RATE / follow_up.usual_gap * elapsed)
        return cls(elapsed, onset, elapsed / (elapsed + follow_up.usual_horizon))


def carried_covariates(model: MixedModel, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): the latest values. One that moves with the time, as an age does, has moved on."""
    x = summaries.latest.T.copy()
    if model.schema.time is not None:
        x[model.schema.time] = time
    if (dynamics := model.forecaster.covariates).rates.any():
        x[dynamics.columns] += dynamics.rates[:, None] * (time - summaries.recorded_at.T)
    return x


def expected_covariates(model: MixedModel, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): as carried, but with each number's expected change, and without erratic categories."""
    x = carried_covariates(model, summaries, time)
    if (size := model.forecaster.size) is not None:
        # A weight counts through its inverse, whose mean is wanted. An exposure's variance joins that of η.
        shift = 0.0 if model.schema.description.exposure else -size.variance / 2
        latest_log = np.log(x[model.schema.size_column])
        x[model.schema.size_column] = np.exp(size.intercept + size.slope * latest_log + shift)
    if not len(model.changing_columns):
        return x
    dynamics = model.forecaster.covariates
    horizons = Horizons.of(model.follow_up, time, summaries.response.latest_time)
    if dynamics.weights.any():
        predictors = path_predictors(dynamics, summaries, horizons)
        weighted = zip(dynamics.weights.T[..., None], predictors, strict=True)
        x[dynamics.columns] += sum(weights * predictor for weights, predictor in weighted)
    x[dynamics.columns[dynamics.is_erratic]] = np.nan  # for which a function averages over the levels
    return x


def path_predictors(
    dynamics: CovariateDynamics, summaries: Summaries, horizons: Horizons
) -> Iterator[np.ndarray]:
    """The ways in which a covariate may move on from its latest value, one (v, n) array at a time."""
    latest, own_mean = summaries.latest.T[dynamics.columns], summaries.means.T
    to_own_mean = _or_zero(own_mean - latest)
    to_population = _or_zero(dynamics.means[:, None] - own_mean)
    unreliability = _or_zero(1 / summaries.response.n_visits)
    yield horizons.onset * to_own_mean
    yield horizons.onset * to_population
    yield horizons.onset * unreliability * to_population
    yield horizons.distance * to_own_mean
    yield horizons.distance * to_population
    yield np.broadcast_to(horizons.elapsed, latest.shape)
    yield horizons.elapsed * (1 - unreliability) * _or_zero(summaries.slopes.T)


def _or_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0.0, values)


def unknown_covariate_variance(
    model: MixedModel, stated: np.ndarray, horizons: Horizons, of_arm: bool = False
) -> np.ndarray:
    """(n,): the variance that a row gains from the covariates that it leaves to its history.

    It counts the arm alone if `of_arm`, and otherwise all the other covariates.
    """
    if not len(columns := model.changing_columns):
        return np.zeros(stated.shape[1])
    dynamics, is_counted = model.forecaster.covariates, (columns == model.schema.treatment) == of_arm
    return _of_unstated(dynamics, dynamics.variances.T * is_counted, stated, horizons)


def unknown_exposure_variance(model: MixedModel, stated: np.ndarray) -> np.ndarray | float:
    """(n,): the variance of the log of the exposure, in a row that leaves it to its history."""
    if model.forecaster.size is None or not model.schema.description.exposure:
        return 0.0
    return model.forecaster.size.variance * np.isnan(stated[model.schema.size_column])


def unknown_covariate_bias(model: MixedModel, stated: np.ndarray, horizons: Horizons) -> np.ndarray | float:
    """(n,): the mean of f over the covariates that a row leaves to its history, less f at their means."""
    if not (dynamics := model.forecaster.covariates).biases.any():
        return 0.0
    return _of_unstated(dynamics, dynamics.biases.T, stated, horizons)


def _of_unstated(
    dynamics: CovariateDynamics, sizes: np.ndarray, stated: np.ndarray, horizons: Horizons
) -> np.ndarray:
    """(n,): the sum of `sizes` over the covariates that each row does not state, at its horizon.

    `sizes` is (2, v): each covariate's variance or bias, soon and in the long run.
    """
    onsets = np.where(dynamics.is_erratic[:, None], 1.0, horizons.onset)  # its level is dropped at once
    soon, in_the_long_run = sizes @ (onsets * np.isnan(stated[dynamics.columns]))
    return soon + horizons.distance * (in_the_long_run - soon)
