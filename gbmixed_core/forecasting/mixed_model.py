"""The mixed model's own forecast: at the covariates to be expected, and as a row's scenario changes it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.families import LinearPredictor
from gbmixed_core.mixed.fitted import FollowUp, MixedModel, as_treated, under_arm
from gbmixed_core.mixed.inference import Horizons, MixedForecast, Origins, Summaries, mixed_prediction
from gbmixed_core.mixed.inference.unknowns import missing_feature_variance
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.likelihood import MEAN, RESIDUAL
from gbmixed_core.tables import Schema

from .covariates import (
    carried_covariates,
    expected_covariates,
    unknown_covariate_bias,
    unknown_covariate_variance,
    unknown_exposure_variance,
)

_TINY_SD = 1e-9


def mixed_forecast(model: MixedModel, origins: Origins, stated: np.ndarray) -> MixedForecast:
    """The mixed model's normal forecast, with the variance that unknown covariates add."""
    time = model.schema.times(stated)
    horizons = Horizons.of(model.follow_up, time, origins.summaries.response.latest_time)
    path = _CovariatePath(model, origins.summaries, stated)
    f = path.evaluate(model.functions[MEAN][0]) + model.schema.log_exposures(path.x)
    f += unknown_covariate_bias(model, stated, horizons)
    R = model.weighted_R(path.evaluate(model.functions[RESIDUAL][0])[None], path.x)
    shared = model.random_part(path.x, model.scaling.z(path.x), origins.posteriors, origins.places, stated)
    noise_variance = model.family.noise_sd(R) ** 2
    variance = shared.variance + noise_variance + unknown_covariate_variance(model, stated, horizons)
    variance += unknown_exposure_variance(model, stated)
    dynamics, with_gaps = model.forecaster.covariates, path.x.copy()
    with_gaps[dynamics.columns[dynamics.is_erratic]] = 0.0  # these have been counted
    variance += missing_feature_variance(model, with_gaps, origins)
    return MixedForecast(
        f + shared.mean, np.sqrt(variance), shared.mean, time, horizons, shared.n_observations, R
    )


class _CovariatePath:
    """Each row's covariates at its own time, and at the knots on either side of it.

    A tree steps halfway between two visits, and wherever a moving covariate passes a split. The data say
    nothing of such steps, so trees are read at the knots alone, and joined by straight lines.
    """

    def __init__(self, model: MixedModel, summaries: Summaries, stated: np.ndarray) -> None:
        self._model, self._summaries, self._stated = model, summaries, stated
        self._time = model.schema.times(stated)
        self.x = self._at(self._time)

    def evaluate(self, function: Function) -> np.ndarray:
        if self._model.follow_up is None or not function.has_trees:
            return function(self.x)
        x_before, x_after, weight = self._at_knots
        of_trees, is_between = function.trees(x_before), weight > 0
        of_trees[is_between] += weight[is_between] * (function.trees(x_after) - of_trees[is_between])
        return function.without_trees(self.x) + of_trees

    @cached_property
    def _at_knots(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x at the knot before; at the knot after, for the rows that are on none; and that one's weight."""
        assert self._model.follow_up is not None
        before, after = _knots_around(self._model.follow_up, self._time)
        weight = (self._time - before) / (after - before)
        if not (is_between := weight > 0).any():
            return self.x, self.x.compress(is_between, axis=1), weight
        return self._at(before), self._at(after).compress(is_between, axis=1), weight

    def _at(self, time: np.ndarray) -> np.ndarray:
        schema = self._model.schema
        x = expected_covariates(self._model, self._summaries, time, self._stated)
        np.copyto(x, self._stated, where=~np.isnan(self._stated))
        if schema.time is not None:
            x[schema.time] = time
        return as_treated(schema, x)


def _knots_around(follow_up: FollowUp, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last knot that is not after each time, and the next. Past either end they are a usual gap apart."""
    knots, gap = follow_up.knots, follow_up.usual_gap
    place = np.searchsorted(knots, time, side="right")
    is_inside = (place > 0) & (place < len(knots))
    previous, following = knots[np.maximum(place - 1, 0)], knots[np.minimum(place, len(knots) - 1)]
    before = np.where(is_inside, previous, previous + gap * np.floor((time - previous) / gap))
    # At a huge time, adding a gap would change nothing.
    return before, np.where(is_inside, following, np.maximum(before + gap, np.nextafter(before, np.inf)))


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
    is_changed = ~np.isnan(arm) & (arm != own_arm)
    if not len(rows := np.flatnonzero(is_changed)):
        return own
    carried = carried_covariates(model, origins.summaries, schema.times(stated), stated)
    x = np.where(np.isnan(stated), carried, stated).take(rows, axis=1)
    if_own, if_stated = (
        mixed_prediction(model, under_arm(schema, x, each[rows]), origins.select(is_changed))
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
    """The SD that a `MixedForecast` would have. It is never 0, so that it can be divided by."""
    noise_sd = model.family.noise_sd(latent.residual_sd)
    return np.hypot(latent.sd, np.where(noise_sd > 0, noise_sd, _TINY_SD))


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
