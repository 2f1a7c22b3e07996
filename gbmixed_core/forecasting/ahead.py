"""Many clusters at once, each forecast one same horizon after its own latest visit."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.data import Schema
from gbmixed_core.inference import (
    StateTable,
    Summaries,
    on_modelled_scale,
)
from gbmixed_core.model import Model

from .distribution import TwoPieceStudent
from .forecast import forecast_from
from .forecast_warnings import few_followed
from .mixed_model import Origins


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
    time = summaries.response.latest_time + (horizon or 0.0)
    stated = np.full((len(model.schema.columns), len(states)), np.nan)
    if model.schema.time is not None:
        stated[model.schema.time] = time
    origins = Origins(summaries, states.posteriors, np.arange(len(states)))
    distribution, mixed, warnings = forecast_from(model, origins, stated, _counted)
    latest = model.schema.decode_target(
        model.scaling.centre + model.scaling.scale * summaries.response.latest_y
    )
    return Outlook(model.schema, distribution, time, latest, few_followed(model, mixed), warnings)


def _counted(places: np.ndarray) -> str:
    return f"{len(places)} of these forecasts"
