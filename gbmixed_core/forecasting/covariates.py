"""A cluster's covariates at a later time: carried forward, or as expected from their paths so far."""

from collections.abc import Iterator

import numpy as np

from gbmixed_core.mixed.fitted import CovariateDynamics, MixedModel
from gbmixed_core.mixed.inference import Summaries

from .horizons import Horizons

N_PATH_PREDICTORS = 7


def carried_covariates(model: MixedModel, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): the latest values. One that moves with the time, as an age does, has moved on."""
    x = summaries.latest.T.copy()
    if model.schema.time is not None:
        x[model.schema.time] = time
    if model.forecaster is not None and (dynamics := model.forecaster.covariates).rates.any():
        x[dynamics.columns] += dynamics.rates[:, None] * (time - summaries.recorded_at.T)
    return x


def expected_covariates(model: MixedModel, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): as carried, but with each number's expected change, and without erratic categories."""
    x = carried_covariates(model, summaries, time)
    if model.forecaster is not None and (size := model.forecaster.size) is not None:
        # A weight counts through its inverse, whose mean is wanted. An exposure's variance joins that of η.
        shift = 0.0 if model.schema.description.exposure else -size.variance / 2
        latest_log = np.log(x[model.schema.size_column])
        x[model.schema.size_column] = np.exp(size.intercept + size.slope * latest_log + shift)
    if model.forecaster is None or not len(model.changing_columns):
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
