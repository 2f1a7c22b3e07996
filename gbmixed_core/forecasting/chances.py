"""The forecast of a level or a count, whose family gives its shape."""

import numpy as np

from gbmixed_core.mixed.families import LinearPredictor
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import MixedForecast, Origins
from gbmixed_core.mixed.inference.calibration import calibrated
from gbmixed_core.mixed.inference.unknowns import trend_error, widened

from .covariates import expected_covariates
from .mixed_model import uncorrected_forecast


def discrete_forecast(
    model: MixedModel, origins: Origins, stated: np.ndarray
) -> tuple[LinearPredictor, MixedForecast]:
    """The linear predictor, calibrated as in a prediction; and the mixed model's forecast of no scenario."""
    mixed, mean, sd, arm_sd, R = uncorrected_forecast(model, origins, stated)
    x = np.where(np.isnan(stated), expected_covariates(model, origins.summaries, mixed.time), stated)
    latent = _with_unknown_trials(model, model.latent(x, mean, sd, R), stated)
    forecast = mixed._replace(mean=mean, sd=sd, R=R)
    is_later = (mixed.time >= origins.latest_time) & (model.follow_up is not None)
    latent = calibrated(model, latent, forecast, x, origins, is_later).latent
    of_trend = trend_error(model, origins, mixed.time, mean - model.schema.log_exposures(x))
    return widened(model, latent, arm_sd if of_trend is None else np.hypot(arm_sd, of_trend)), mixed


def _with_unknown_trials(model: MixedModel, latent: LinearPredictor, stated: np.ndarray) -> LinearPredictor:
    if latent.trials is None:
        return latent
    latent = latent._replace(trials=np.rint(latent.trials).clip(1))
    if model.forecaster.size is None:
        return latent
    is_guessed = np.isnan(stated[model.schema.size_column])
    return latent._replace(trials_sd=is_guessed * np.sqrt(model.forecaster.size.variance))
