"""What a finished fit says about itself."""

from dataclasses import asdict
from typing import Any

from gbmixed_core.forecasting.learning import describe_follow_up
from gbmixed_core.model import Report
from gbmixed_core.problem import Params, as_json_value

from .fit_warnings import (
    between_cluster_warnings,
    effect_warnings,
    extreme_cluster_warnings,
    trend_warnings,
    validation_warnings,
)
from .result import FitResult


def build_report(
    fit: FitResult, params: Params, tuning: list[dict[str, Any]] | None, data_warnings: list[str]
) -> Report:
    """`params` are the user's, which are not the problem's if the baseline replaced the fit."""
    problem, design = fit.problem, fit.problem.design
    log_likelihood = problem.likelihood.total(fit.estimate.values)
    of_effects = effect_warnings(fit)
    follow_up = fit.forecaster.follow_up if fit.forecaster else None
    return Report(
        n_rows=design.n_rows,
        n_clusters=design.n_clusters,
        log_likelihood=problem.scaling.user_log_likelihood(log_likelihood, design.n_rows),
        params=as_json_value(asdict(params)),
        chosen=_chosen(fit),
        validation=_validation(fit),
        follow_up=None if follow_up is None else describe_follow_up(follow_up, problem.data.clusters),
        tuning=tuning,
        warnings=[
            *data_warnings,
            *fit.warnings,
            *of_effects,
            *extreme_cluster_warnings(fit),
            *between_cluster_warnings(fit),
            *trend_warnings(fit),
            *validation_warnings(fit),
        ],
        effect_warnings=of_effects,
    )


def _validation(fit: FitResult) -> dict[str, Any] | None:
    if fit.validation is None:
        return None
    return {**fit.validation.report(), "forecast": fit.forecast_validation}


def _chosen(fit: FitResult) -> dict[str, Any]:
    model = fit.model
    return {
        **{component: choice._asdict() for component, choice in fit.choices.items()},
        "random_slopes": model.scaling.slope_columns(model.schema),
        **model.structure.description(model.constants, model.scaling.scale),
    }
