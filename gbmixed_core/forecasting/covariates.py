"""A cluster's covariates at a later time: carried forward, or as expected from their paths so far."""

import numpy as np

from gbmixed_core.data import Schema
from gbmixed_core.inference import Summaries
from gbmixed_core.model import CovariateDynamics, Model

from .horizons import Horizons

N_PATH_PREDICTORS = 7


def times_of(schema: Schema, x: np.ndarray) -> np.ndarray:
    """(n,): zeros if the model has no time."""
    return np.zeros(x.shape[1]) if schema.time is None else x[schema.time]


def carried_covariates(model: Model, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): the latest values. One that moves with the time, as an age does, has moved on."""
    x = summaries.latest.T.copy()
    if model.schema.time is not None:
        x[model.schema.time] = time
    if model.forecaster is not None and (dynamics := model.forecaster.covariates).rates.any():
        x[dynamics.columns] += dynamics.rates[:, None] * (time - summaries.recorded_at.T)
    return x


def expected_covariates(model: Model, summaries: Summaries, time: np.ndarray) -> np.ndarray:
    """(columns, n): as carried, but with each number's expected change, and without erratic categories."""
    x = carried_covariates(model, summaries, time)
    if model.forecaster is None or not len(model.changing_columns):
        return x
    dynamics = model.forecaster.covariates
    horizons = Horizons.of(model.follow_up, time, summaries.response.latest_time)
    if dynamics.weights.any():
        predictors = path_predictors(dynamics, summaries, horizons)
        x[dynamics.columns] += np.einsum("vp,pvn->vn", dynamics.weights, predictors)
    x[dynamics.columns[dynamics.is_erratic]] = np.nan  # for which a function averages over the levels
    return x


def path_predictors(dynamics: CovariateDynamics, summaries: Summaries, horizons: Horizons) -> np.ndarray:
    """(predictors, v, n): the ways in which a covariate may move on from its latest value."""
    latest, own_mean = summaries.latest.T[dynamics.columns], summaries.means.T
    to_own_mean, to_population = own_mean - latest, dynamics.means[:, None] - own_mean
    unreliability = 1 / summaries.response.n_visits
    predictors = np.empty((N_PATH_PREDICTORS, *latest.shape))
    predictors[0] = horizons.onset * to_own_mean
    predictors[1] = horizons.onset * to_population
    predictors[2] = horizons.onset * unreliability * to_population
    predictors[3] = horizons.distance * to_own_mean
    predictors[4] = horizons.distance * to_population
    predictors[5] = horizons.elapsed
    predictors[6] = horizons.elapsed * (1 - unreliability) * summaries.slopes.T
    predictors[np.isnan(predictors)] = 0.0
    return predictors


def unknown_covariate_variance(
    model: Model, stated: np.ndarray, horizons: Horizons, of_arm: bool = False
) -> np.ndarray:
    """(n,): what a row adds to its variance by leaving covariates to its history: the arm, or the others."""
    if model.forecaster is None or not len(columns := model.changing_columns):
        return np.zeros(stated.shape[1])
    is_counted = (columns == model.schema.treatment) == of_arm
    soon, in_the_long_run = (model.forecaster.covariates.variances.T * is_counted) @ np.isnan(stated[columns])
    return horizons.onset * (soon + horizons.distance * (in_the_long_run - soon))
