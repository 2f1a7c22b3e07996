"""The forecast of each row of a request."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.findings import Finding
from gbmixed_core.mixed.families import PredictiveDistribution
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import (
    CohortState,
    MixedForecast,
    Origins,
    Result,
    Threshold,
    check_level,
    cluster_columns,
    level_probabilities,
    new_level_findings,
    posteriors_for,
    probabilities_above,
    read_thresholds,
    weight_findings,
)
from gbmixed_core.mixed.inference.unknowns import floors
from gbmixed_core.tables import Rows

from .chances import discrete_forecast
from .correction import corrected_forecast
from .distribution import TwoPieceStudent
from .extrapolation import widened_beyond_follow_up
from .forecast_findings import forecast_findings
from .scenarios import complete

ForecastDistribution = TwoPieceStudent | PredictiveDistribution


class Forecasts(NamedTuple):
    """The forecasts of n rows, before they are laid out as an answer."""

    distribution: ForecastDistribution  # on the modelled scale, in the user's units
    estimate: np.ndarray  # likewise
    mixed: MixedForecast  # without any scenario
    findings: list[Finding]


def forecast(
    model: MixedModel,
    asked: Rows,
    states: CohortState,
    level: float = 0.9,
    thresholds: Sequence[Threshold] | None = None,
) -> Result:
    """The answer for each row of a request: its estimate, its interval and its chances above thresholds."""
    check_level(level)
    thresholds, schema = read_thresholds(model.schema, thresholds), model.schema
    rows, stated, summaries = complete(model, asked, states)
    origins = Origins(summaries, *posteriors_for(model, rows, states))
    distribution, estimate, mixed, findings = forecast_from(model, origins, stated)
    lower, upper = distribution.interval(level)
    columns = {
        **cluster_columns(rows, mixed.n_observations),
        "n_observations": mixed.n_observations,
        "time": schema.decode_times(mixed.time),
        "estimate": schema.decode_target(estimate),
        "lower": schema.decode_target(lower),
        "upper": schema.decode_target(upper),
        **level_probabilities(schema, distribution),
        **probabilities_above(schema, distribution.probability_above, thresholds),
    }
    of_levels = new_level_findings(schema, asked, states)
    findings = [*rows.findings, *of_levels, *weight_findings(schema, rows), *findings]
    return Result(columns, findings, thresholds)


def forecast_from(model: MixedModel, origins: Origins, stated: np.ndarray) -> Forecasts:
    """Forecast each row from its origin, by every step."""
    distribution: ForecastDistribution
    if model.family.learns_error_shape:
        corrected = corrected_forecast(model, origins, stated)
        distribution = widened_beyond_follow_up(model, origins, stated, corrected).in_user_units(model)
        if (lowest := floors(model, origins)) is not None:
            distribution = distribution._replace(low=lowest)
        estimate, mixed = distribution.estimate, corrected.mixed
    else:
        latent, mixed = discrete_forecast(model, origins, stated)
        distribution = model.family.predictive(latent)
        estimate = distribution.mean
    findings = forecast_findings(model, origins, stated, mixed, estimate)
    return Forecasts(distribution, estimate, mixed, findings)
