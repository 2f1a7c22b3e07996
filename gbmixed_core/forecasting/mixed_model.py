"""The mixed model's own forecast, at the covariates that a row states or its history leads one to expect."""

from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from gbmixed_core.mixed.fitted import FollowUp, MixedModel, as_treated
from gbmixed_core.mixed.inference import Summaries
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.likelihood import MEAN, RESIDUAL, Posteriors

from .covariates import expected_covariates
from .horizons import Horizons
from .unknown_covariates import unknown_covariate_bias, unknown_covariate_variance, unknown_exposure_variance

Columns = TypeVar("Columns", bound=tuple[Any, ...])


class Origins(NamedTuple):
    """The forecast origin of each of n rows: the summary and the posterior of its cluster's history."""

    summaries: Summaries  # of each row's history; NaN without one
    posteriors: Posteriors
    places: np.ndarray  # (n,): of each row's record among the posteriors

    @property
    def is_new(self) -> np.ndarray:
        return np.isnan(self.summaries.response.latest_time)

    def select(self, keep: np.ndarray) -> Self:
        return self._replace(summaries=rows_of(self.summaries, keep), places=self.places[keep])


def rows_of(columns: Columns, keep: np.ndarray) -> Columns:
    """The rows in a mask, of a named tuple whose fields are arrays or such tuples themselves."""
    if keep.all():
        return columns
    return type(columns)(
        *(rows_of(each, keep) if isinstance(each, tuple) else each[keep] for each in columns)
    )


class MixedForecast(NamedTuple):
    """A normal distribution for each row, standardised: of y or, if y is discrete, of its predictor."""

    mean: np.ndarray
    sd: np.ndarray
    random_part: np.ndarray  # of the mean
    time: np.ndarray
    horizons: Horizons
    n_observations: np.ndarray
    R: np.ndarray


def mixed_forecast(model: MixedModel, origins: Origins, stated: np.ndarray) -> MixedForecast:
    """The mixed model's normal forecast, with the variance that unknown covariates add."""
    time = model.schema.times(stated)
    horizons = Horizons.of(model.follow_up, time, origins.summaries.response.latest_time)
    path = _CovariatePath(model, origins.summaries, stated)
    f = path.evaluate(model.functions[MEAN][0]) + model.schema.log_exposures(path.x)
    f += unknown_covariate_bias(model, stated, horizons)
    R = model.weighted_R(path.evaluate(model.functions[RESIDUAL][0])[None], path.x)
    shared = model.random_part(path.x, model.scaling.z(path.x), origins.posteriors, origins.places, stated)
    noise_variance = 0.0 if model.family.is_discrete else R**2
    variance = shared.variance + noise_variance + unknown_covariate_variance(model, stated, horizons)
    variance += unknown_exposure_variance(model, stated)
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
        x = expected_covariates(self._model, self._summaries, time)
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
