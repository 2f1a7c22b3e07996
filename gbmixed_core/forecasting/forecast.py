"""The forecast of each row of a request."""

from collections.abc import Mapping, Sequence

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
from .extrapolation import extrapolation_warnings
from .mixed_model import Origins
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
    rows, stated, summaries = complete(model, scenarios, states)
    origins = Origins(summaries, *posteriors_for(model, rows, states))
    distribution, mixed = corrected_forecast(model, origins, stated)
    lower, upper = distribution.interval(level)
    columns = {
        **cluster_columns(rows, mixed.n_observations),
        "n_observations": mixed.n_observations,
        "time": [None] * len(rows)
        if schema.time is None
        else list(map(schema.columns[schema.time].decode, mixed.time.tolist())),
        "estimate": schema.decode_target(distribution.median),
        "lower": schema.decode_target(lower),
        "upper": schema.decode_target(upper),
        **probabilities_above(schema, distribution.probability_above, thresholds),
    }
    far_out = extrapolation_warnings(model, mixed, distribution.median, rows_named)
    return Result(columns, [*rows.warnings, *far_out, *retraining_warnings(model)])


def retraining_warnings(model: Model) -> list[str]:
    if model.forecaster is not None:
        return []
    return [
        "This model was trained by an earlier release, so its forecast takes the latest covariates as known "
        "and has learned nothing from past errors. Its intervals may be too narrow: retrain it."
    ]
