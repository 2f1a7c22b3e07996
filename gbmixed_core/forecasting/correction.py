"""From the mixed model's normal forecast to the distribution that its out-of-fold errors call for."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from gbmixed_core.model import Correction, Model

from .distribution import TwoPieceStudent
from .extrapolation import beyond_follow_up
from .mixed_model import MixedForecast, Origins
from .predictors import Predictors, predictors_when_new, predictors_with_history
from .uncorrected import uncorrected_forecast

MAX_LOG_FACTOR = 4.0  # by which a correction may scale the mixed model's SD, up or down

Columns = TypeVar("Columns", bound=tuple[Any, ...])


class Forecasts(NamedTuple):
    distribution: TwoPieceStudent  # on the modelled scale, in the user's units
    mixed: MixedForecast  # without any scenario


def corrected_forecast(model: Model, origins: Origins, stated: np.ndarray) -> Forecasts:
    """`stated` is (columns, n). It has the time, and NaN for all that is left to the history."""
    mixed, mean, sd, arm_sd = uncorrected_forecast(model, origins, stated)
    distribution = TwoPieceStudent.normal(mean.copy(), sd)
    for rows, correction, predictors in _corrections(model, origins, mixed):
        shift, factors = apply_correction(correction, predictors)
        distribution.median[rows] += shift
        distribution.scales[:, rows] *= factors
        distribution.degrees_of_freedom[:, rows] = correction.degrees_of_freedom[:, None]
    distribution = distribution._replace(scales=np.hypot(distribution.scales, arm_sd))
    if model.follow_up is not None:
        distribution = beyond_follow_up(model.follow_up, mixed, distribution, distribution.median - mean)
    return Forecasts(distribution.in_user_units(model.scaling), mixed)


def apply_correction(correction: Correction, predictors: Predictors) -> tuple[np.ndarray, np.ndarray]:
    """The shift of the median, (n,), and the factors on the SD below and above it, (2, n)."""
    scale = _within(correction.scale_limits[..., None], predictors.scale)
    location = predictors.with_spread(correction.log_spread @ scale)
    location = _within(correction.location_limits[..., None], location)
    modifiers = _within(correction.modifier_limits[..., None], predictors.modifiers)
    shift = predictors.onset * (modifiers * (correction.location @ location)).sum(axis=0)
    return shift, np.exp(_within((-MAX_LOG_FACTOR, MAX_LOG_FACTOR), correction.log_scales @ scale))


def _corrections(
    model: Model, origins: Origins, mixed: MixedForecast
) -> list[tuple[np.ndarray, Correction, Predictors]]:
    """For the rows that have a history, and for those that have none: a mask, and what corrects them."""
    forecaster, is_new = model.forecaster, origins.is_new
    if forecaster is None:
        return []
    corrections = []
    if forecaster.observed is not None and (has_history := ~is_new).any():
        history = _rows_of(origins.summaries.response, has_history)
        predictors = predictors_with_history(
            _rows_of(mixed, has_history), history, forecaster.follow_up, forecaster.observed.residual_sd
        )
        corrections.append((has_history, forecaster.observed, predictors))
    if forecaster.new is not None and is_new.any():
        predictors = predictors_when_new(_rows_of(mixed, is_new), forecaster.follow_up)
        corrections.append((is_new, forecaster.new, predictors))
    return corrections


def _rows_of(columns: Columns, keep: np.ndarray) -> Columns:
    """Of a named tuple whose fields are arrays, or such tuples themselves."""
    if keep.all():
        return columns
    return type(columns)(
        *(_rows_of(each, keep) if isinstance(each, tuple) else each[keep] for each in columns)
    )


def _within(limits: Any, values: np.ndarray) -> np.ndarray:
    low, high = limits
    raised = np.maximum(values, low)
    return np.minimum(raised, high, out=raised)  # np.clip is slow on one row
