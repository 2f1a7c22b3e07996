"""The mixed model's forecast from the history alone, and as a row's scenario changes it."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.families import LinearPredictor
from gbmixed_core.mixed.fitted import MixedModel, as_treated, under_arm
from gbmixed_core.mixed.inference import prediction_at
from gbmixed_core.tables import Schema

from .covariates import carried_covariates
from .mixed_model import MixedForecast, Origins, mixed_forecast
from .unknown_covariates import unknown_covariate_variance

_TINY_SD = 1e-9


class Uncorrected(NamedTuple):
    """The mixed model's forecast with and without each row's scenario, in standardised units.

    The correction is worked out from the forecast without a scenario. So two scenarios differ by what the
    mixed model says, and by nothing else.
    """

    without_scenario: MixedForecast
    mean: np.ndarray  # under the scenario
    sd: np.ndarray
    # From the fitted effect's error if a row changes the arm, or from a possible change if it states none.
    # The backtests state the arm and share one fitted effect, so no correction may scale this.
    arm_sd: np.ndarray
    R: np.ndarray


def uncorrected_forecast(model: MixedModel, origins: Origins, stated: np.ndarray) -> Uncorrected:
    """Forecast from the history alone, then with the stated covariates, and last with the stated arm."""
    schema = model.schema
    in_own_arm = _in_own_arm(schema, origins.is_new, stated)
    history_alone = np.where(origins.is_new, in_own_arm, np.nan)  # a new cluster's covariates are no scenario
    if schema.time is not None:
        history_alone[schema.time] = stated[schema.time]

    without_scenario = mixed_forecast(model, origins, history_alone)
    has_scenario = not np.array_equal(in_own_arm, history_alone, equal_nan=True)
    forecast = mixed_forecast(model, origins, in_own_arm) if has_scenario else without_scenario
    arm_sd = np.sqrt(unknown_covariate_variance(model, stated, forecast.horizons, of_arm=True))
    uncorrected = Uncorrected(without_scenario, forecast.mean, forecast.sd, arm_sd, forecast.R)
    return uncorrected if schema.treatment is None else _under_stated_arm(model, origins, stated, uncorrected)


def _in_own_arm(schema: Schema, is_new: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """`stated` with the arm left to the history. A new cluster that states any arm gets the reference arm."""
    if schema.treatment is None:
        return stated
    starts_from_reference = is_new & ~np.isnan(stated[schema.treatment])
    return under_arm(schema, stated, np.where(starts_from_reference, schema.reference_arm, np.nan))


def _under_stated_arm(
    model: MixedModel, origins: Origins, stated: np.ndarray, own: Uncorrected
) -> Uncorrected:
    """Move the forecast by the effect, taken where `/ite` takes it: at the carried covariates."""
    schema, is_new = model.schema, origins.is_new
    arm = stated[schema.treatment]
    own_arm = np.where(is_new, schema.reference_arm, origins.summaries.latest[:, schema.treatment])
    rows = np.flatnonzero(~np.isnan(arm) & (arm != own_arm))
    if not len(rows):
        return own
    carried = carried_covariates(model, origins.summaries, schema.times(stated))
    x = np.where(np.isnan(stated), carried, stated).take(rows, axis=1)
    if_own, if_stated = (
        prediction_at(model, under_arm(schema, x, each[rows]), origins.posteriors, origins.places[rows])
        for each in (own_arm, arm)
    )
    mean, sd, arm_sd, R = own.mean.copy(), own.sd.copy(), own.arm_sd.copy(), own.R.copy()
    mean[rows] += (if_stated.latent.mean - if_own.latent.mean) / model.scaling.scale
    sd[rows] *= _spread(model, if_stated.latent) / _spread(model, if_own.latent)
    R[rows] *= if_stated.latent.residual_sd / if_own.latent.residual_sd
    switched_from = np.where(is_new, np.nan, own_arm)[rows]
    arm_sd[rows] = np.sqrt(_variance_of_effect(model, x, switched_from))
    return Uncorrected(own.without_scenario, mean, sd, arm_sd, R)


def _spread(model: MixedModel, latent: LinearPredictor) -> np.ndarray:
    """The SD that a `MixedForecast` would have."""
    return np.hypot(latent.sd, _TINY_SD if model.family.is_discrete else latent.residual_sd)


def _variance_of_effect(model: MixedModel, x: np.ndarray, switched_from: np.ndarray) -> np.ndarray:
    """(n,): the variance of the fitted effect, for the rows that switch from their history's arm.

    A history shows how a cluster fares in its own arm, so the other rows have none.
    """
    schema, variance = model.schema, np.zeros(x.shape[1])
    if model.effect is None:
        return variance
    arm, is_switch = x[schema.treatment], ~np.isnan(switched_from) & ~schema.before_treatment(x)
    for old, new in set(zip(switched_from[is_switch].tolist(), arm[is_switch].tolist(), strict=True)):
        rows = is_switch & (switched_from == old) & (arm == new)
        treated = as_treated(schema, x.compress(rows, axis=1))
        variance[rows] = model.effect.variance(treated, (int(old), int(new)))
    return variance
