"""Predictions for observed and new clusters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.families import LevelChances, LinearPredictor, PredictiveDistribution
from gbmixed_core.mixed.fitted import NEW, OBSERVED, MixedModel
from gbmixed_core.tables import SAMPLE_WEIGHT, Rows, Schema

from .calibration import Calibrated, calibrated
from .completion import new_level_findings, with_facts
from .intervals import chance_above, prediction_interval
from .origins import Horizons, MixedForecast, Origins
from .result import Result, Threshold, probabilities_above, read_thresholds
from .states import CohortState
from .unknowns import floors, missing_feature_variance, trend_error, widened


class MixedPrediction(NamedTuple):
    """The mixed model's own linear predictor at each row, on the modelled scale and in the user's units."""

    latent: LinearPredictor
    fixed_effect: np.ndarray  # these two add up to its mean
    random_effect: np.ndarray
    n_observations: np.ndarray

    def standardised(self, model: MixedModel, x: np.ndarray, origins: Origins) -> MixedForecast:
        centre, scale, time = model.scaling.centre, model.scaling.scale, model.schema.times(x)
        mean, sd, R, *_ = self.latent
        return MixedForecast(
            mean=(mean - centre) / scale,
            sd=np.hypot(sd, model.family.noise_sd(R)) / scale,
            random_part=self.random_effect / scale,
            time=time,
            horizons=Horizons.of(model.follow_up, time, origins.latest_time),
            n_observations=self.n_observations,
            R=R / scale,
        )


class Prediction(NamedTuple):
    """Each row's predictive distribution as it is served: calibrated, and widened by what is unknown."""

    distribution: PredictiveDistribution
    estimate: np.ndarray  # which no error of the trend moves
    latent: LinearPredictor
    mixed: MixedPrediction
    gain: np.ndarray | float  # as in `Calibrated`
    floors: np.ndarray | None  # below which no answer goes

    def floored(self, values: np.ndarray) -> np.ndarray:
        return values if self.floors is None else np.maximum(values, self.floors)


def mixed_prediction(model: MixedModel, x: np.ndarray, origins: Origins) -> MixedPrediction:
    """Its mean is f + zᵀû and its variance zᵀVz, with the parts of any further terms."""
    scaling, shared = model.scaling, model.random_part(x, model.z(x), origins.posteriors, origins.places)
    f, log_exposures = model.f(x), model.schema.log_exposures(x)
    latent = model.latent(x, f + log_exposures + shared.mean, np.sqrt(shared.variance), model.R(x))
    fixed_effect = scaling.centre + scaling.scale * f + log_exposures
    return MixedPrediction(latent, fixed_effect, scaling.scale * shared.mean, shared.n_observations)


def prediction_for(model: MixedModel, rows: Rows, states: CohortState) -> Prediction:
    """The predictive distribution of each row, given its cluster's state or, without one, the prior."""
    return prediction_from(model, rows.x, Origins.of(model, rows, states))


def prediction_from(model: MixedModel, x: np.ndarray, origins: Origins) -> Prediction:
    prediction, centre, scale = prediction_at(model, x, origins), model.scaling.centre, model.scaling.scale
    level = (prediction.mixed.latent.mean - centre) / scale - model.schema.log_exposures(x)
    if (of_trend := trend_error(model, origins, model.schema.times(x), level)) is None:
        return prediction
    latent = widened(model, prediction.latent, of_trend)
    return prediction._replace(distribution=model.family.predictive(latent), latent=latent)


def prediction_at(model: MixedModel, x: np.ndarray, origins: Origins) -> Prediction:
    """Without the trend's error beyond the follow-up, which the arms of an effect share."""
    mixed = mixed_prediction(model, x, origins)
    latent, gain = Calibrated(mixed.latent)
    if model.forecaster.is_calibrated:
        forecast = mixed.standardised(model, x, origins)
        latent, gain = calibrated(model, latent, forecast, x, origins, forecast.time > origins.latest_time)
    if np.any(of_gaps := missing_feature_variance(model, x, origins)):
        latent = latent._replace(sd=np.sqrt(latent.sd**2 + model.scaling.scale**2 * of_gaps))
    distribution = model.family.predictive(latent)
    lowest = None if model.is_classical else floors(model, origins)
    estimate = distribution.mean if lowest is None else np.maximum(distribution.mean, lowest)
    return Prediction(distribution, estimate, latent, mixed, gain, lowest)


def estimates(model: MixedModel, rows: Rows, states: CohortState) -> Result:
    """The estimate of `predict`, without the work of its interval."""
    of_levels = new_level_findings(model.schema, rows, states)
    rows = with_facts(model, rows, states)
    estimate = prediction_at(model, rows.x, Origins.of(model, rows, states)).estimate
    return Result({"estimate": model.schema.decode_target(estimate)}, [*rows.findings, *of_levels])


def predict(
    model: MixedModel,
    rows: Rows,
    states: CohortState,
    level: float = 0.9,
    interval: str = "normal",
    thresholds: Sequence[Threshold] | None = None,
) -> Result:
    """The answer for each row: its estimate, its interval, and the parts that make them up."""
    of_levels = new_level_findings(model.schema, rows, states)
    rows = with_facts(model, rows, states)
    prediction = prediction_for(model, rows, states)
    distribution, mixed, decode = prediction.distribution, prediction.mixed, model.schema.decode_target
    observed = mixed.n_observations > 0
    lower, upper = prediction_interval(model, distribution, observed, level, interval)
    thresholds = read_thresholds(model.schema, thresholds)

    def above(threshold: float) -> np.ndarray:
        chances = chance_above(model, distribution, observed, interval, threshold)
        return chances if prediction.floors is None else np.where(threshold < prediction.floors, 1.0, chances)

    columns = {
        **cluster_columns(rows, mixed.n_observations),
        "n_observations": mixed.n_observations,
        "estimate": decode(prediction.estimate),
        "lower": decode(prediction.floored(lower)),
        "upper": decode(prediction.floored(upper)),
        "sd": distribution.sd,
        "fixed_effect": mixed.fixed_effect,
        "random_effect": mixed.random_effect,
        **group_parts(model, rows, states),
        **_sd_columns(model, rows.x, prediction.latent),
        **level_probabilities(model.schema, distribution),
        **probabilities_above(model.schema, above, thresholds),
    }
    return Result(columns, [*rows.findings, *of_levels, *weight_findings(model.schema, rows)], thresholds)


def _sd_columns(model: MixedModel, x: np.ndarray, latent: LinearPredictor) -> dict[str, np.ndarray]:
    """The two parts of the variance. A missing feature that changes between visits counts as noise."""
    _, sd, R, *_ = latent
    if not model.family.adds_noise:
        return {"random_effect_sd": sd, "residual_sd": np.full(len(R), None)}
    if (is_missing := np.isnan(x[model.forecaster.gaps.columns])).any():
        standardised = model.forecaster.gaps.variance(is_missing & ~model.has_lasting_gap[:, None])
        of_noise = np.minimum(model.scaling.scale**2 * standardised, sd**2)
        R, sd = np.sqrt(R**2 + of_noise), np.sqrt(sd**2 - of_noise)
    return {"random_effect_sd": sd, "residual_sd": R}


def group_parts(model: MixedModel, rows: Rows, states: CohortState) -> dict[str, list[dict[str, float]]]:
    """An answer's column with each group's part of the random effect, if there are groups."""
    if states.levels is None:
        return {}
    parts = model.scaling.scale * states.levels.means_at(rows.x[model.schema.group_positions])
    return {"group_effects": [dict(zip(model.schema.groups, row, strict=True)) for row in parts.T.tolist()]}


def level_probabilities(schema: Schema, distribution: object) -> dict[str, list[dict[str, float]]]:
    """An answer's column with the chance of each level, if the target is ordinal."""
    if schema.description.family != "ordinal" or not isinstance(distribution, LevelChances):
        return {}
    levels, by_row = schema.target_column.levels, distribution.probabilities.T.tolist()
    return {"probabilities": [dict(zip(levels, chances, strict=True)) for chances in by_row]}


def weight_findings(schema: Schema, rows: Rows) -> list[Finding]:
    """Of rows that have no weight, and so count as having a weight of 1.

    Weights given as `sample_weight` are expected to be absent, so for those there is one only if 1 is
    outside their range in training.
    """
    name = schema.description.weight
    if name is None or not len(gaps := np.flatnonzero(np.isnan(rows.x[schema.size_column]))):
        return []
    column = schema.column(name)
    if name == SAMPLE_WEIGHT and (column.low or 0) <= 1 <= (column.high or 0):
        return []
    return [
        note(
            "no_weight",
            "Column {column} is absent, so each interval is for a row with a weight of 1.",
            name,
            gaps,
        )
    ]


def cluster_columns(rows: Rows, n_observations: np.ndarray) -> dict[str, Any]:
    """The columns with which every answer about rows begins."""
    statuses = [OBSERVED if size else NEW for size in n_observations.tolist()]
    return {"cluster": rows.ids, "cluster_status": statuses}
