"""The variance and the bias that a forecast gains from the covariates that a row does not state."""

import numpy as np

from gbmixed_core.mixed.fitted import CovariateDynamics, MixedModel

from .horizons import Horizons


def unknown_covariate_variance(
    model: MixedModel, stated: np.ndarray, horizons: Horizons, of_arm: bool = False
) -> np.ndarray:
    """(n,): the variance that a row gains from the covariates that it leaves to its history.

    It counts the arm alone if `of_arm`, and otherwise all the other covariates.
    """
    if model.forecaster is None or not len(columns := model.changing_columns):
        return np.zeros(stated.shape[1])
    dynamics, is_counted = model.forecaster.covariates, (columns == model.schema.treatment) == of_arm
    return _of_unstated(dynamics, dynamics.variances.T * is_counted, stated, horizons)


def unknown_exposure_variance(model: MixedModel, stated: np.ndarray) -> np.ndarray | float:
    """(n,): the variance of the log of the exposure, in a row that leaves it to its history."""
    if model.forecaster is None or model.forecaster.size is None or not model.schema.description.exposure:
        return 0.0
    return model.forecaster.size.variance * np.isnan(stated[model.schema.size_column])


def unknown_covariate_bias(model: MixedModel, stated: np.ndarray, horizons: Horizons) -> np.ndarray | float:
    """(n,): the mean of f over the covariates that a row leaves to its history, less f at their means."""
    if model.forecaster is None or not model.family.is_discrete:
        return 0.0
    dynamics = model.forecaster.covariates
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
