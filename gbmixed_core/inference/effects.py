"""The contrast between two arms for each row."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from gbmixed_core.data import Rows
from gbmixed_core.data.tables import rows_named
from gbmixed_core.errors import InputError
from gbmixed_core.likelihood import random_part
from gbmixed_core.model import Model

from .intervals import in_user_units, normal_quantile
from .prediction import forecast_at, identify
from .result import Result
from .states import State, posteriors_for


def effects(
    model: Model,
    rows: Rows,
    states: Mapping[str, State],
    level: float = 0.9,
    control: Any = None,
    treated: Any = None,
    residual_correlation: float = 0.0,
) -> Result:
    """With d = z(1) − z(0): f(1) − f(0) + dᵀû, with variance dᵀVd + R(1)² + R(0)² − 2ρR(1)R(0).

    The cluster's G, its history and its serial term are the same in both arms.
    """
    arms, z, rho = model.schema.contrast(control, treated), normal_quantile(level), residual_correlation
    if not (isinstance(rho, Real) and -1 <= rho <= 1):
        raise InputError(f"residual_correlation must be from -1 to 1, not {rho!r}.", "residual_correlation")
    x0, x1 = (under_arm(model, rows.x, arm) for arm in arms)
    blinded = Rows(rows.names, rows.codes, under_arm(model, rows.x, np.nan))
    posteriors, places = posteriors_for(model, blinded, states)
    y0, y1 = (forecast_at(model, x, posteriors, places) for x in (x0, x1))

    d = model.scaling.z(x1) - model.scaling.z(x0)
    mean, variance, _ = random_part(*posteriors, places, d, d[0], 0.0, 1.0)
    R0, R1, scale = y0.residual_sd, y1.residual_sd, model.scaling.scale
    estimate = y1.fixed_effect - y0.fixed_effect + scale * mean
    sd = np.sqrt(scale**2 * variance + (R1 - R0) ** 2 + 2 * (1 - rho) * R0 * R1)
    columns = {
        **identify(rows, y0),
        "estimate": estimate,
        "lower": estimate - z * sd,
        "upper": estimate + z * sd,
        "sd": sd,
        "probability_positive": ndtr(estimate / np.maximum(sd, 1e-200)),
        "treated_estimate": in_user_units(model, y1.mean),
        "control_estimate": in_user_units(model, y0.mean),
    }
    warnings = [*rows.warnings, *model.report.effect_warnings, *_overlap_warnings(model, rows.x, arms)]
    return Result(columns | ratios(model, columns), warnings)


def under_arm(model: Model, x: np.ndarray, arm: float) -> np.ndarray:
    changed = x.copy()
    changed[model.schema.treatment] = arm
    return changed


def ratios(model: Model, contrast: Mapping[str, Any]) -> dict[str, Any]:
    """A contrast of logarithms is a ratio in the user's units."""
    if model.schema.description.transform != "log":
        return {}
    names = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}
    return {name: in_user_units(model, contrast[source]) for name, source in names.items()}


def hardly_ever(n_arms: int) -> float:
    """The chance of an arm below which a comparison has little to rest on: a tenth of an equal share."""
    return 0.1 / n_arms


def _overlap_warnings(model: Model, x: np.ndarray, arms: tuple[int, int]) -> list[str]:
    warnings = []
    for arm in arms:
        rare = np.flatnonzero(expit(model.propensity[arm](x)) < hardly_ever(len(model.propensity)))
        if len(rare):
            warnings.append(
                f"Arm {model.schema.arms[arm]!r} was hardly ever given at covariates like those of "
                f"{rows_named(rare)}. The effect there is an extrapolation."
            )
    return warnings
