"""The contrast between two arms for each row."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from gbmixed_core.data import Rows, Schema
from gbmixed_core.errors import InputError
from gbmixed_core.inference import (
    Result,
    State,
    check_level,
    cluster_columns,
    posteriors_for,
    prediction_at,
    with_facts,
)
from gbmixed_core.model import Model

from .propensity import overlap_warnings


def individual_effects(
    model: Model,
    rows: Rows,
    states: Mapping[str, State],
    level: float = 0.9,
    control: Any = None,
    treated: Any = None,
    residual_correlation: float = 0.0,
) -> Result:
    """With d = z(1) − z(0), the linear predictors differ by f(1) − f(0) + dᵀû, with variance dᵀVd.

    The family adds the noise of the two visits. All else about the cluster is the same in both arms.
    """
    schema, scaling = model.schema, model.scaling
    arms = schema.contrast(control, treated)
    check_level(level)
    _check_correlation(residual_correlation)

    rows = with_facts(schema, rows, states, needs_arm=False)
    x_control, x_treated = (_under_arm(schema, rows.x, arm) for arm in arms)
    without_arm = replace(rows, x=_under_arm(schema, rows.x, np.nan))  # a new cluster's G must not use it
    posteriors, places = posteriors_for(model, without_arm, states)
    if_control = prediction_at(model, x_control, posteriors, places)
    if_treated = prediction_at(model, x_treated, posteriors, places)

    own_effect = posteriors.combination(places, scaling.z(x_treated) - scaling.z(x_control))
    effect = model.family.realised_effect(
        if_control.latent,
        if_treated.latent,
        mean=if_treated.fixed_effect - if_control.fixed_effect + scaling.scale * own_effect.mean,
        variance=scaling.scale**2 * own_effect.variance,
        correlation=residual_correlation,
    )
    lower, upper = effect.interval(level)
    columns = {
        **cluster_columns(rows, if_control),
        "estimate": effect.mean,
        "lower": lower,
        "upper": upper,
        "sd": effect.sd,
        "probability_positive": effect.probability_above(0.0),
        "treated_estimate": schema.decode_target(if_treated.distribution.mean),
        "control_estimate": schema.decode_target(if_control.distribution.mean),
        **ratio_fields(schema, effect.mean, lower, upper),
    }
    warnings = [*rows.warnings, *model.report.effect_warnings, *overlap_warnings(model, rows.x, arms)]
    return Result(columns, warnings)


def ratio_fields(schema: Schema, estimate: Any, lower: Any, upper: Any) -> dict[str, Any]:
    """A contrast of logarithms is a ratio in the user's units."""
    if schema.description.transform != "log":
        return {}
    contrasts = {"ratio": estimate, "ratio_lower": lower, "ratio_upper": upper}
    return {name: schema.decode_target(contrast) for name, contrast in contrasts.items()}


def _under_arm(schema: Schema, x: np.ndarray, arm: float) -> np.ndarray:
    changed = x.copy()
    changed[schema.treatment] = arm
    return changed


def _check_correlation(correlation: float) -> None:
    if not (isinstance(correlation, Real) and -1 <= correlation <= 1):
        detail = f"residual_correlation must be from -1 to 1, not {correlation!r}."
        raise InputError(detail, "residual_correlation")
