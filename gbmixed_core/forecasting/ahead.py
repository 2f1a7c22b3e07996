"""Many clusters at once, each forecast from its state alone."""

from dataclasses import dataclass

import numpy as np

from gbmixed_core.findings import Finding
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import (
    Origins,
    StateTable,
    Summaries,
    Threshold,
    latest_responses,
    on_modelled_scale,
)
from gbmixed_core.mixed.likelihood import LevelPosterior
from gbmixed_core.tables import Schema

from .forecast import ForecastDistribution, forecast_from
from .forecast_findings import few_followed


@dataclass(frozen=True)
class ClusterForecasts:
    """The forecast of each of many clusters, beside its latest response, for a worklist.

    Each array has a value for each cluster. Responses are in the user's units.
    """

    schema: Schema
    distribution: ForecastDistribution  # on the modelled scale
    estimate: np.ndarray
    time: np.ndarray
    latest: np.ndarray
    latest_censoring: np.ndarray  # as in `Target`
    few_followed: np.ndarray  # whether few training clusters were followed that far
    findings: list[Finding]

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.distribution.interval(level)
        return self.schema.decode_target(lower), self.schema.decode_target(upper)

    def probability_above(self, threshold: Threshold) -> np.ndarray:
        """Each cluster's chance of being above a threshold that `read_thresholds` gave."""
        return self.distribution.probability_above(on_modelled_scale(self.schema, threshold))


def forecast_ahead(
    model: MixedModel, states: StateTable, levels: LevelPosterior | None, time: np.ndarray
) -> ClusterForecasts:
    """Forecast each cluster at its time, with no scenario. A model without one forecasts the next visit."""
    summaries = Summaries.unpack(model, states.summaries)
    stated = np.full((len(model.schema.columns), len(states)), np.nan)
    if model.schema.time is not None:
        stated[model.schema.time] = time
    origins = Origins(summaries, states.posteriors.given(levels), np.arange(len(states)))
    distribution, estimate, mixed, findings = forecast_from(model, origins, stated)
    return ClusterForecasts(
        schema=model.schema,
        distribution=distribution,
        estimate=model.schema.decode_target(estimate),
        time=time,
        latest=model.schema.decode_target(latest_responses(model, summaries)),
        latest_censoring=summaries.censoring,
        few_followed=few_followed(model, mixed),
        findings=findings,
    )
