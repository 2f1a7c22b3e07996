"""Predictions for observed and new clusters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.data import Rows
from gbmixed_core.likelihood import Posteriors, random_part
from gbmixed_core.model import NEW, OBSERVED, Model

from .intervals import in_user_units, multipliers
from .result import Result
from .states import State, posteriors_for


class Forecast(NamedTuple):
    """The normal distribution of each row's response, on the scale that is modelled."""

    fixed_effect: np.ndarray
    random_effect: np.ndarray
    random_effect_sd: np.ndarray
    residual_sd: np.ndarray
    n_observations: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.fixed_effect + self.random_effect

    @property
    def sd(self) -> np.ndarray:
        return np.hypot(self.random_effect_sd, self.residual_sd)


def forecast(model: Model, rows: Rows, states: Mapping[str, State]) -> Forecast:
    return forecast_at(model, rows.x, *posteriors_for(model, rows, states))


def forecast_at(model: Model, x: np.ndarray, posteriors: Posteriors, places: np.ndarray) -> Forecast:
    """f + zᵀû with variance zᵀVz + R², where the serial term counts as one more random effect."""
    scaling, z = model.scaling, model.scaling.z(x)
    time = z[0] if model.schema.time is None else x[model.schema.time]
    mean, variance, size = random_part(*posteriors, places, z, time, *model.serial)
    return Forecast(
        scaling.centre + scaling.scale * model.f(x),
        scaling.scale * mean,
        scaling.scale * np.sqrt(variance),
        scaling.scale * model.R(x),
        size.astype(np.int64),
    )


def predict(
    model: Model, rows: Rows, states: Mapping[str, State], level: float = 0.9, interval: str = "normal"
) -> Result:
    parts = forecast(model, rows, states)
    below, above = multipliers(model, parts.n_observations > 0, level, interval)
    mean, sd = parts.mean, parts.sd
    columns = {
        **identify(rows, parts),
        "n_observations": parts.n_observations,
        "estimate": in_user_units(model, mean),
        "lower": in_user_units(model, mean + below * sd),
        "upper": in_user_units(model, mean + above * sd),
        "sd": sd,
        "fixed_effect": parts.fixed_effect,
        "random_effect": parts.random_effect,
        "random_effect_sd": parts.random_effect_sd,
        "residual_sd": parts.residual_sd,
    }
    return Result(columns, rows.warnings)


def identify(rows: Rows, parts: Forecast) -> dict[str, Any]:
    statuses = [OBSERVED if size else NEW for size in parts.n_observations.tolist()]
    return {"cluster": rows.ids, "cluster_status": statuses}
