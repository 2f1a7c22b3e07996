"""What a finished fit says about itself."""

from dataclasses import asdict
from typing import Any

import numpy as np

from gbmixed_core.findings import Finding
from gbmixed_core.forecasting.learning import describe_follow_up
from gbmixed_core.mixed.fitted import MixedModel, Report, variance_table
from gbmixed_core.mixed.inference.calibration import calibration_names
from gbmixed_core.mixed.likelihood import RESIDUAL
from gbmixed_core.mixed.problem import Params, as_json_value
from gbmixed_core.tables import EXACT, Clusters

from .coefficients import linear_inference
from .fit_findings import effect_findings, fit_findings
from .result import FitResult


def build_report(
    fit: FitResult, params: Params, tuning: list[dict[str, Any]] | None, data_findings: list[Finding]
) -> Report:
    """Report on a fit. `params` are the user's, which are not the problem's if the baseline replaced it."""
    problem, design, clusters = fit.problem, fit.problem.design, fit.problem.data.clusters
    standardised = problem.likelihood.reported_total(fit.estimate.values)
    log_likelihood = problem.scaling.user_log_likelihood(standardised, clusters.target)
    of_effects = effect_findings(fit)
    follow_up = fit.forecaster.follow_up
    return Report(
        n_rows=design.n_rows,
        n_clusters=design.n_clusters,
        log_likelihood=log_likelihood,
        params=as_json_value(asdict(params)),
        chosen=_chosen(fit),
        validation=_validation(fit),
        follow_up=None if follow_up is None else describe_follow_up(follow_up, clusters),
        tuning=tuning,
        findings=[
            one.for_keeping() for one in (*data_findings, *fit.findings, *of_effects, *fit_findings(fit))
        ],
        caveats={"effects": of_effects},
        n_censored=int(np.count_nonzero(clusters.target.censoring != EXACT)),
        n_group_levels=_n_group_levels(clusters),
        **variance_table(fit.model, clusters),
        **linear_inference(fit, log_likelihood),
    )


def _n_group_levels(clusters: Clusters) -> dict[str, int]:
    schema = clusters.schema
    by_group = zip(schema.groups, clusters.x[schema.group_positions], strict=True)
    return {name: len(np.unique(keys[~np.isnan(keys)])) for name, keys in by_group}


def _validation(fit: FitResult) -> dict[str, Any] | None:
    if fit.validation is None:
        return None
    return {**fit.validation.report(), "forecast": fit.forecast_validation}


def _chosen(fit: FitResult) -> dict[str, Any]:
    model = fit.model
    R = model.structure.residual.sd(fit.estimate[RESIDUAL].values)
    return {
        **{component: choice._asdict() for component, choice in fit.choices.items()},
        "random_slopes": model.scaling.slope_columns(model.schema),
        **model.structure.description(model.constants, model.scaling.scale),
        **_group_parameters(model),
        "calibration": calibration_names(model),
        **model.family.reported_parameters(model.constants, R),
    }


def _group_parameters(model: MixedModel) -> dict[str, Any]:
    groups = model.schema.groups
    if not groups:
        return {}
    assigned_by = None if model.effect is None else model.effect.assigned_by
    return {
        "group_sds": dict(zip(groups, (model.scaling.scale * model.group_sds).tolist(), strict=True)),
        "treatment_given_by": None if assigned_by is None else groups[assigned_by],
    }
