"""The contrast between two arms for each row."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.families import Contrast, Normal, effect_uncertainty
from gbmixed_core.mixed.fitted import MixedModel, as_treated, under_arm
from gbmixed_core.mixed.inference import (
    CohortState,
    Origins,
    Result,
    check_level,
    cluster_columns,
    prediction_at,
    weight_findings,
    with_facts,
)
from gbmixed_core.mixed.likelihood import combination
from gbmixed_core.tables import Rows, Schema
from gbmixed_core.tables.target import finite_exp

from .propensity import overlap_findings

_FEW_CLUSTERS = 5


def individual_effects(
    model: MixedModel,
    rows: Rows,
    states: CohortState,
    level: float = 0.9,
    control: Any = None,
    treated: Any = None,
    residual_correlation: float = 0.0,
) -> Result:
    """Each row's treatment effect, with intervals for its expected and its realised value.

    With d = z(1) − z(0), the linear predictors differ by f(1) − f(0) + dᵀû. The variance of that expected
    effect is dᵀVd plus that of the fit. For the realised effect, the family adds the noise of the two visits.
    All else about the cluster is the same in both arms.

    Unless the family is linear, the effect is the difference between the arms' estimates, and depends on the
    cluster's level.
    """
    schema, scaling = model.schema, model.scaling
    arms = schema.contrast(control, treated)
    check_level(level)
    _check_correlation(residual_correlation)

    rows = with_facts(model, rows, states)
    x_control, x_treated = (under_arm(schema, rows.x, arm) for arm in arms)
    without_arm = replace(rows, x=under_arm(schema, rows.x, np.nan))  # a new cluster's G must not use it
    origins = Origins.of(model, without_arm, states)
    if_control, if_treated = (
        prediction_at(model, x_control, origins),
        prediction_at(model, x_treated, origins),
    )

    own_response = combination(origins.posteriors, origins.places, model.z(x_treated) - model.z(x_control))
    started = ~schema.before_treatment(rows.x)
    of_fit = 0.0 if model.effect is None else model.effect.variance(as_treated(schema, rows.x), arms)
    mean = if_treated.latent.mean - if_control.latent.mean
    if model.family.is_linear:  # the same, without the rounding of all that the arms share
        mean = (
            if_treated.mixed.fixed_effect - if_control.mixed.fixed_effect + scaling.scale * own_response.mean
        )
    variance = scaling.scale**2 * (own_response.variance + started * of_fit * if_control.gain**2)
    # Before treatment the two arms are one and the same visit, noise and all.
    correlation = np.where(started, float(residual_correlation), 1.0)
    own_variance = scaling.scale**2 * own_response.variance
    contrast = Contrast(if_control.latent, if_treated.latent, mean, variance, own_variance, correlation)
    expected, realised = effect_uncertainty(model.family, contrast, level)
    control_mean, treated_mean = if_control.distribution.mean, if_treated.distribution.mean
    estimate = mean if model.family.is_linear else treated_mean - control_mean
    ratios = ratio_fields(schema, estimate, realised.lower, realised.upper)
    if schema.description.family == "count":
        log_ratio = Normal(np.log(treated_mean / control_mean), np.sqrt(variance))
        ratios = ratios_of(log_ratio.mean, *log_ratio.interval(level))

    of_expected: dict[str, np.ndarray] = expected._asdict()
    caveats = model.report.caveats.get("effects", ())
    findings = [*rows.findings, *caveats, *overlap_findings(model, rows.x, arms)]
    findings += weight_findings(schema, rows)
    if model.effect is None:
        of_expected = dict.fromkeys(of_expected, np.full(len(rows), None))
        words = (
            "This model gives no interval for the expected effect, and its other interval leaves out the "
            f"uncertainty of the fit. {why_no_effect_model(model)}"
        )
        findings.append(note("no_effect_model", words))
    columns = {
        **cluster_columns(rows, if_control.mixed.n_observations),
        "estimate": estimate,
        **realised._asdict(),
        "treated_estimate": schema.decode_target(if_treated.estimate),
        "control_estimate": schema.decode_target(if_control.estimate),
        **ratios,
        **{f"expected_{name}": values for name, values in of_expected.items()},
    }
    return Result(columns, [*findings, *few_clusters_findings(model, arms), *_start_findings(model, rows)])


def why_no_effect_model(model: MixedModel) -> str:
    """The reason that `model.effect` is None, with the remedy."""
    params = model.report.params
    if params.get("algorithm") == "gradient":
        return "algorithm='gradient' takes its fitted effect as known: retrain with the default algorithm."
    if params.get("mean_learner") == "constant":
        return "A constant mean has no effect to learn: retrain with another mean_learner."
    return "It has no model of its effect: retrain it."


def few_clusters_findings(model: MixedModel, arms: tuple[int, int]) -> list[Finding]:
    if model.effect is None:
        return []
    group, counts = model.effect.assigned_by, model.effect.n_clusters
    column = None if group is None else model.schema.groups[group]
    units = "clusters" if group is None else "levels of {column}"
    words = f"Arm {{arm}} was given to only {{n}} of the {units} in training, so its effect is hardly known."
    few = [arm for arm in arms if counts[arm] < _FEW_CLUSTERS]
    return [note("few_on_arm", words, column, arm=repr(model.schema.arms[arm]), n=counts[arm]) for arm in few]


def _start_findings(model: MixedModel, rows: Rows) -> list[Finding]:
    column, effect = model.schema.start_column, model.effect
    if column is None or model.schema.start_name is None or effect is None:
        return []
    without_start = np.flatnonzero(np.isnan(rows.x[column]))
    if not (len(without_start) and effect.follows(column)):
        return []
    words = (
        "There is no start for {rows}, but the effect changes with the time since the start. So the effect "
        "there is a mean over all times: give {column} for one."
    )
    return [note("effect_without_start", words, model.schema.start_name, without_start)]


def ratio_fields(schema: Schema, estimate: Any, lower: Any, upper: Any) -> dict[str, Any]:
    """Under the log transform, the effect and its interval as ratios; otherwise no fields."""
    return ratios_of(estimate, lower, upper) if schema.description.transform == "log" else {}


def ratios_of(log_ratio: Any, lower: Any, upper: Any) -> dict[str, Any]:
    logs = {"ratio": log_ratio, "ratio_lower": lower, "ratio_upper": upper}
    return {name: finite_exp(value) for name, value in logs.items()}


def _check_correlation(correlation: float) -> None:
    if not (isinstance(correlation, Real) and -1 <= correlation <= 1):
        detail = f"residual_correlation must be from -1 to 1, not {correlation!r}."
        raise InputError(detail, "residual_correlation")
