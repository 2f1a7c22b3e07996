"""Predictions for observed and new clusters."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.families import LevelChances, LinearPredictor, PredictiveDistribution
from gbmixed_core.mixed.fitted import NEW, OBSERVED, MixedModel
from gbmixed_core.mixed.likelihood import Posteriors
from gbmixed_core.tables import SAMPLE_WEIGHT, Rows, Schema

from .completion import new_level_findings, with_facts
from .intervals import chance_above, prediction_interval
from .result import Result, Threshold, probabilities_above, read_thresholds
from .states import CohortState, posteriors_for


class Prediction(NamedTuple):
    """Each row's predictive distribution and its parts, on the modelled scale and in the user's units."""

    distribution: PredictiveDistribution
    latent: LinearPredictor
    fixed_effect: np.ndarray  # these two add up to the latent mean
    random_effect: np.ndarray
    n_observations: np.ndarray


def prediction_for(model: MixedModel, rows: Rows, states: CohortState) -> Prediction:
    """The predictive distribution of each row, given its cluster's state or, without one, the prior."""
    return prediction_at(model, rows.x, *posteriors_for(model, rows, states))


def prediction_at(model: MixedModel, x: np.ndarray, posteriors: Posteriors, places: np.ndarray) -> Prediction:
    """The predictive distribution at x, where row j's cluster has the record at places[j].

    The linear predictor has the mean f + zᵀû and the variance zᵀVz, with the parts of any further terms.
    """
    scaling, shared = model.scaling, model.random_part(x, model.z(x), posteriors, places)
    fixed_effect = scaling.centre + scaling.scale * model.f(x) + model.schema.log_exposures(x)
    random_effect = scaling.scale * shared.mean
    latent = LinearPredictor(
        mean=fixed_effect + random_effect,
        sd=scaling.scale * np.sqrt(shared.variance),
        residual_sd=scaling.scale * model.R(x),
        cutpoints=model.cutpoints,
    )
    distribution = model.family.predictive(latent)
    return Prediction(distribution, latent, fixed_effect, random_effect, shared.n_observations)


def estimates(model: MixedModel, rows: Rows, states: CohortState) -> Result:
    """The estimate of `predict`, without the work of its interval."""
    of_levels = new_level_findings(model.schema, rows, states)
    rows = with_facts(model.schema, rows, states)
    mean = prediction_for(model, rows, states).distribution.mean
    return Result({"estimate": model.schema.decode_target(mean)}, [*rows.findings, *of_levels])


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
    rows = with_facts(model.schema, rows, states)
    prediction = prediction_for(model, rows, states)
    distribution, decode = prediction.distribution, model.schema.decode_target
    observed = prediction.n_observations > 0
    lower, upper = prediction_interval(model, distribution, observed, level, interval)
    thresholds = read_thresholds(model.schema, thresholds)
    above = partial(chance_above, model, distribution, observed, interval)
    residual_sd = prediction.latent.residual_sd if model.family.adds_noise else np.full(len(rows), None)
    columns = {
        **cluster_columns(rows, prediction.n_observations),
        "n_observations": prediction.n_observations,
        "estimate": decode(distribution.mean),
        "lower": decode(lower),
        "upper": decode(upper),
        "sd": distribution.sd,
        "fixed_effect": prediction.fixed_effect,
        "random_effect": prediction.random_effect,
        **group_parts(model, rows, states),
        "random_effect_sd": prediction.latent.sd,
        "residual_sd": residual_sd,
        **level_probabilities(model.schema, distribution),
        **probabilities_above(model.schema, above, thresholds),
    }
    return Result(columns, [*rows.findings, *of_levels, *weight_findings(model.schema, rows)], thresholds)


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
