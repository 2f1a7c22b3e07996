"""A cluster's covariates at a later time: carried forward or expected, and the cost of not knowing them."""

from collections.abc import Iterator

import numpy as np

from gbmixed_core.mixed.fitted import CovariateDynamics, MixedModel
from gbmixed_core.mixed.inference import Horizons, Summaries

N_PATH_PREDICTORS = 7


def carried_covariates(
    model: MixedModel, summaries: Summaries, time: np.ndarray, stated: np.ndarray | None = None
) -> np.ndarray:
    """(columns, n): the latest values. One that follows the time, as an age does, has moved on.

    The fixed covariates that set its pace are the history's, unless they are `stated`.
    """
    x = summaries.latest.T.copy()
    if model.schema.time is not None:
        x[model.schema.time] = time
    if (dynamics := model.forecaster.covariates).rates.any():
        x[dynamics.columns] += dynamics.rates[:, None] * (time - summaries.recorded_at.T)
    if (courses := model.forecaster.courses) is None:
        return x
    fixed = x if stated is None else np.where(np.isnan(stated), x, stated)
    for column, values, shape, terms in zip(*courses[1:], strict=True):
        if model.schema.n_levels[column]:
            x[column] = at_nearest_time(time, courses.times, values)
        elif not terms.any():
            x[column] = np.interp(time, courses.times, values)
        else:
            ends = np.array([summaries.recorded_at[:, np.searchsorted(dynamics.columns, column)], time])
            pace = fixed_terms(terms, fixed).sum(axis=0)
            shared, own = np.interp(ends, courses.times, values), np.interp(ends, courses.times, shape)
            earlier, later = shared + pace * own
            x[column] += later - earlier
    return x


def at_nearest_time(time: np.ndarray, times: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """As `np.interp`, for a category's levels, between which there is nothing."""
    return levels[np.rint(np.interp(time, times, np.arange(len(times)))).astype(np.intp)]


def fixed_terms(terms: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(terms, n): each of a pace's terms, as `Courses` has them; 0 where its column is missing."""
    columns, levels, centres, coefficients = terms.T[..., None]
    values = x[columns[:, 0].astype(np.intp)]
    centred = np.where(levels < 0, values, values == levels) - centres
    return np.where(np.isnan(values), 0.0, coefficients * centred)


def expected_covariates(
    model: MixedModel, summaries: Summaries, time: np.ndarray, stated: np.ndarray | None = None
) -> np.ndarray:
    """(columns, n): as carried, but with each number's expected change, and without erratic categories."""
    x = carried_covariates(model, summaries, time, stated)
    if (size := model.forecaster.size) is not None:
        # A weight counts through its inverse, whose mean is wanted. An exposure's variance joins that of η.
        shift = -size.variance / 2 if model.schema.description.weight else 0.0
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
