"""From the mixed model's normal forecast to the distribution that its out-of-fold errors call for."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.families import clipped
from gbmixed_core.mixed.fitted import Correction, MixedModel
from gbmixed_core.mixed.inference import MixedForecast, Origins, rows_of
from gbmixed_core.mixed.inference.calibration import MAX_LOG_FACTOR
from gbmixed_core.mixed.inference.predictors import (
    Predictors,
    predictors_when_new,
    predictors_with_history,
    shrunk_deletion_residuals,
)

from .distribution import TwoPieceStudent
from .mixed_model import uncorrected_forecast


class Corrected(NamedTuple):
    """A forecast after its learned correction, in standardised units."""

    distribution: TwoPieceStudent
    shift: np.ndarray  # of its median from the mixed model's mean
    mixed: MixedForecast  # without any scenario


def corrected_forecast(model: MixedModel, origins: Origins, stated: np.ndarray) -> Corrected:
    """The mixed model's forecast, with the median, scales and tails that the learned correction gives it."""
    mixed, mean, sd, arm_sd, _ = uncorrected_forecast(model, origins, stated)
    shift = np.zeros(len(mean))
    widened = sd * excess_residual_size(model, origins)
    _, scales, degrees_of_freedom, *_ = TwoPieceStudent.normal(mean, widened)
    for rows, correction, predictors in _corrections(model, origins, mixed):
        shift[rows], factors = _apply_correction(correction, predictors)
        scales[:, rows] *= factors
        degrees_of_freedom[:, rows] = correction.degrees_of_freedom[:, None]
    distribution = TwoPieceStudent(mean + shift, np.hypot(scales, arm_sd), degrees_of_freedom)
    return Corrected(distribution, shift, mixed)


def excess_residual_size(model: MixedModel, origins: Origins) -> np.ndarray:
    """(n,): how many times as erratic a history is as any in training, and at least 1.

    No correction has seen its like, and a wild value in it has also moved the mixed model's mean.
    """
    if model.forecaster.observed is None:
        return np.ones(len(origins.places))
    size = shrunk_deletion_residuals(origins.summaries.response).max(axis=0)
    return np.fmax(size / model.forecaster.observed.highest_surprise, 1.0)


def _apply_correction(correction: Correction, predictors: Predictors) -> tuple[np.ndarray, np.ndarray]:
    """The shift of the median, (n,), and the factors on the SD below and above it, (2, n)."""
    scale = clipped(predictors.scale, *correction.scale_limits[..., None])
    location = predictors.with_spread(correction.log_spread @ scale)
    location = clipped(location, *correction.location_limits[..., None])
    modifiers = clipped(predictors.modifiers, *correction.modifier_limits[..., None])
    shift = predictors.onset * (modifiers * (correction.location @ location)).sum(axis=0)
    return shift, np.exp(clipped(correction.log_scales @ scale, -MAX_LOG_FACTOR, MAX_LOG_FACTOR))


def _corrections(
    model: MixedModel, origins: Origins, mixed: MixedForecast
) -> list[tuple[np.ndarray, Correction, Predictors]]:
    """For the rows that have a history, and for those that have none: a mask, and what corrects them."""
    forecaster, is_new = model.forecaster, origins.is_new
    corrections = []
    if forecaster.observed is not None and (has_history := ~is_new).any():
        history = rows_of(origins.summaries.response, has_history)
        predictors = predictors_with_history(
            rows_of(mixed, has_history), history, forecaster.follow_up, forecaster.observed.residual_sd
        )
        corrections.append((has_history, forecaster.observed, predictors))
    if forecaster.new is not None and is_new.any():
        predictors = predictors_when_new(rows_of(mixed, is_new), forecaster.follow_up)
        corrections.append((is_new, forecaster.new, predictors))
    return corrections
