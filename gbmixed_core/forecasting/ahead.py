"""Many clusters at once, each forecast one same horizon after its own latest visit."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.data import Schema
from gbmixed_core.inference import (
    LATEST_TIME,
    LATEST_Y,
    StateTable,
    Summaries,
    on_modelled_scale,
    prediction_at,
)
from gbmixed_core.model import Model

from .covariates import carried_covariates
from .distribution import TwoPieceStudent
from .forecast import retraining_warnings


@dataclass(frozen=True)
class Outlook:
    """Each array has a value for each cluster. Responses are in the user's units."""

    schema: Schema
    distribution: TwoPieceStudent  # on the modelled scale
    time: np.ndarray
    latest: np.ndarray
    few_followed: np.ndarray  # whether few training clusters were followed that far
    warnings: list[str]

    @property
    def estimate(self) -> np.ndarray:
        return self.schema.decode_target(self.distribution.median)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.distribution.interval(level)
        return self.schema.decode_target(lower), self.schema.decode_target(upper)

    def probability_above(self, threshold: float) -> np.ndarray:
        return self.distribution.probability_above(on_modelled_scale(self.schema, threshold))


def forecast_ahead(model: Model, states: StateTable, horizon: float | None) -> Outlook:
    """`horizon` is None for a model without a time, which forecasts the next visit."""
    summaries = Summaries.unpack(model, states.summaries)
    time = summaries.statistics[:, LATEST_TIME] + (horizon or 0.0)
    x = carried_covariates(model, summaries, time)
    normal = prediction_at(model, x, states.posteriors, np.arange(len(states))).distribution
    distribution = TwoPieceStudent.normal(normal.mean, normal.sd)
    latest = model.scaling.centre + model.scaling.scale * summaries.statistics[:, LATEST_Y]
    few = (
        np.zeros(len(time), bool)
        if model.schema.time is None
        else time > model.schema.columns[model.schema.time].high
    )
    return Outlook(
        model.schema, distribution, time, model.schema.decode_target(latest), few, retraining_warnings(model)
    )
