"""The forecast of each row of a request."""

from collections.abc import Mapping, Sequence

from gbmixed_core.inference import (
    Result,
    State,
    check_level,
    cluster_columns,
    posteriors_for,
    prediction_at,
    probabilities_above,
    read_thresholds,
)
from gbmixed_core.model import Model

from .covariates import times_of
from .distribution import TwoPieceStudent
from .scenarios import Scenarios, complete


def forecast(
    model: Model,
    scenarios: Scenarios,
    states: Mapping[str, State],
    level: float = 0.9,
    thresholds: Sequence[float] | None = None,
) -> Result:
    check_level(level)
    thresholds, schema = read_thresholds(thresholds), model.schema
    rows, summaries = complete(model, scenarios, states)
    posteriors, places = posteriors_for(model, rows, states)
    prediction = prediction_at(model, rows.x, posteriors, places)
    distribution = TwoPieceStudent.normal(prediction.distribution.mean, prediction.distribution.sd)
    lower, upper = distribution.interval(level)
    time = times_of(schema, rows.x)
    columns = {
        **cluster_columns(rows, prediction.n_observations),
        "n_observations": prediction.n_observations,
        "time": [None] * len(rows)
        if schema.time is None
        else list(map(schema.columns[schema.time].decode, time.tolist())),
        "estimate": schema.decode_target(distribution.median),
        "lower": schema.decode_target(lower),
        "upper": schema.decode_target(upper),
        **probabilities_above(schema, distribution.probability_above, thresholds),
    }
    return Result(columns, [*rows.warnings, *retraining_warnings(model)])


def retraining_warnings(model: Model) -> list[str]:
    if model.forecaster is not None:
        return []
    return [
        "This model was trained by an earlier release, so its forecast takes the latest covariates as known "
        "and has learned nothing from past errors. Its intervals may be too narrow: retrain it."
    ]
