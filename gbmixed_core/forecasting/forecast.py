"""The forecast of each row of a request."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gbmixed_core.data import rows_named
from gbmixed_core.inference import (
    Result,
    State,
    check_level,
    cluster_columns,
    posteriors_for,
    probabilities_above,
    read_thresholds,
)
from gbmixed_core.model import Model

from .correction import corrected_forecast
from .distribution import TwoPieceStudent
from .extrapolation import widened_beyond_follow_up
from .forecast_warnings import RowNamer, forecast_warnings
from .mixed_model import MixedForecast, Origins
from .scenarios import Scenarios, complete


class Forecasts(NamedTuple):
    distribution: TwoPieceStudent  # on the modelled scale, in the user's units
    mixed: MixedForecast  # without any scenario
    warnings: list[str]


def forecast(
    model: Model,
    scenarios: Scenarios,
    states: Mapping[str, State],
    level: float = 0.9,
    thresholds: Sequence[float] | None = None,
) -> Result:
    check_level(level)
    thresholds, schema = read_thresholds(thresholds), model.schema
    rows, stated, summaries = complete(model, scenarios, states)
    origins = Origins(summaries, *posteriors_for(model, rows, states))
    distribution, mixed, warnings = forecast_from(model, origins, stated, rows_named)
    lower, upper = distribution.interval(level)
    columns = {
        **cluster_columns(rows, mixed.n_observations),
        "n_observations": mixed.n_observations,
        "time": schema.decode_times(mixed.time),
        "estimate": schema.decode_target(distribution.median),
        "lower": schema.decode_target(lower),
        "upper": schema.decode_target(upper),
        **probabilities_above(schema, distribution.probability_above, thresholds),
    }
    return Result(columns, [*rows.warnings, *warnings])


def forecast_from(model: Model, origins: Origins, stated: np.ndarray, named: RowNamer) -> Forecasts:
    """`stated` is (columns, n). It has the time, and NaN for all that is left to the history."""
    corrected = corrected_forecast(model, origins, stated)
    distribution = widened_beyond_follow_up(model, origins, stated, corrected).in_user_units(model.scaling)
    warnings = forecast_warnings(model, origins, stated, corrected.mixed, distribution.median, named)
    return Forecasts(distribution, corrected.mixed, warnings)
