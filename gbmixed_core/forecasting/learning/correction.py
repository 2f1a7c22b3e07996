"""A correction's fit: the location and the scales in turn, twice, since each needs the other."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.fitted import Correction

from ..distribution import TwoPieceStudent
from ..predictors import Predictors
from .location import LocationFit, centred_on_median, fit_location
from .scale import ScaleFit, fit_scale


class OutOfFold(NamedTuple):
    """The mixed model's forecasts of held-out rows, sorted by group. Each is (n,), in standardised units."""

    mean: np.ndarray
    sd: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    group: np.ndarray  # of whole clusters, for cross-validation


class CorrectionFit(NamedTuple):
    correction: Correction
    cross_validated: TwoPieceStudent  # each forecast, as corrected without its group


def fit_correction(forecasts: OutOfFold, predictors: Predictors, residual_sd: float) -> CorrectionFit:
    """Learn the shift of the median, and the scales and tails, from out-of-fold forecasts.

    The scales are fitted to the location's cross-validated errors, and so allow for the error of that fit
    too.
    """
    errors, weights = forecasts.y - forecasts.mean, forecasts.weights
    edges = [*np.flatnonzero(np.diff(forecasts.group, prepend=-1)).tolist(), len(errors)]
    groups = [slice(first, end) for first, end in pairwise(edges)]

    def take_turn(log_spread: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, LocationFit, ScaleFit]:
        terms = predictors.with_spread(log_spread @ predictors.scale)
        products = ((predictors.onset * predictors.modifiers)[:, None] * terms).reshape(-1, len(errors))
        location = fit_location(products, errors, sd, weights, groups)
        place_of_spread = len(terms) - 1  # the last term, under the first modifier, which is 1
        location = centred_on_median(location, products, place_of_spread, errors, weights)
        remaining = (errors - location.cross_validated) / forecasts.sd
        return terms, location, fit_scale(predictors.scale, remaining, weights, groups)

    _, _, first = take_turn(np.zeros(len(predictors.scale)), forecasts.sd)
    log_spread = first.log_scales.mean(axis=0)
    terms, location, scale = take_turn(log_spread, forecasts.sd * np.exp(first.cross_validated.mean(axis=0)))

    correction = Correction(
        residual_sd=residual_sd,
        location=location.coefficients.reshape(len(predictors.modifiers), -1),
        location_limits=_ranges(terms),
        modifier_limits=_ranges(predictors.modifiers),
        log_spread=log_spread,
        log_scales=scale.log_scales,
        scale_limits=_rounded_outwards(_ranges(predictors.scale)),
        degrees_of_freedom=scale.degrees_of_freedom,
    )
    cross_validated = TwoPieceStudent(
        median=forecasts.mean + location.cross_validated,
        scales=forecasts.sd * np.exp(scale.cross_validated),
        degrees_of_freedom=np.repeat(scale.degrees_of_freedom[:, None], len(errors), axis=1),
    )
    return CorrectionFit(correction, cross_validated)


def _ranges(predictors: np.ndarray) -> np.ndarray:
    return np.array([predictors.min(axis=1), predictors.max(axis=1)])


def _rounded_outwards(ranges: np.ndarray) -> np.ndarray:
    """To two decimals. An exact end of one predictor would give a cluster's latest response away."""
    return np.array([np.floor(100 * ranges[0]), np.ceil(100 * ranges[1])]) / 100
