"""Tune if asked, fit in the way that the parameters call for, and assemble the model."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from gbmixed_core.effects import fit_propensity, linear_effect
from gbmixed_core.findings import Finding, repaired
from gbmixed_core.forecasting.learning import fit_forecaster
from gbmixed_core.mixed.families import Family, family_of
from gbmixed_core.mixed.fitted import MixedModel, outlier_limit, with_arms_received
from gbmixed_core.mixed.problem import (
    FitData,
    Params,
    Progress,
    ProgressCallback,
    candidate_problems,
    check_params,
    trace_table,
)
from gbmixed_core.tables import MIN_ROWS, Clusters, Rows, Schema, Target, group_rows

from .baseline import compare_with_baseline
from .default_fit import default_fit
from .dispersion import with_dispersion
from .effect_step import fit_pilot_and_effect, has_effect_model
from .joint_fit import joint_fit
from .linear_fit import is_linear_model, linear_fit
from .report import build_report
from .result import FitResult
from .tuning import tune
from .validation import Validation


class FoldModel(NamedTuple):
    held_out: Sequence[str]  # the clusters that it did not see
    model: MixedModel


class OutcomeFit(NamedTuple):
    model: MixedModel
    folds: Sequence[FoldModel]  # none if nothing was held out


def fit_outcome(
    schema: Schema, rows: Rows, target: Target, params: Params, on_progress: ProgressCallback | None = None
) -> OutcomeFit:
    """One outcome's fit: from checked rows and parameters to a model with its forecaster and its report."""
    check_params(params, schema.description)
    family, progress = family_of(schema.description), Progress(on_progress)
    clusters = _with_known_arm(group_rows(schema, rows, target))
    clusters, duplicate_findings = _without_duplicate_visits(clusters, params)

    with one_blas_thread():
        family, tuning = with_dispersion(family, clusters, params), None
        if params.tune:
            tuning = tune(clusters, params, partial(_fit_for_tuning, family), progress)
            params = params.at(next(point["params"] for point in tuning if point["best"]))
        data = FitData.of(clusters, family, params)
        fit = _fit(data, params, progress, validate=True)
        propensity = fit.problem.effect.propensity if fit.problem.effect else fit_propensity(data)
        if is_linear_model(params) and has_effect_model(fit.problem):
            effect, findings = linear_effect(fit.problem, fit.estimate, propensity)
            fit = replace(fit, linear_effect=effect, linear_effect_findings=findings)
        fit = _with_forecaster(fit)

    model = replace(
        fit.model,
        report=build_report(fit, params, tuning, duplicate_findings),
        trace=trace_table(fit.trace, fit.problem),
        conformal_residuals=fit.validation.conformal_residuals()
        if fit.validation and family.learns_error_shape
        else {},
        propensity=propensity,
        outlier_limit=outlier_limit(fit.model, clusters),
    )
    ids, first_rows = np.array(clusters.ids, object), clusters.starts[:-1]
    folds = [
        FoldModel(ids[fold.held[first_rows]].tolist(), replace(model, functions=own.functions))
        for fold, own in (zip(data.cluster_folds, fit.models_by_fold, strict=False) if fit.by_fold else ())
    ]
    return OutcomeFit(model, folds)


def _fit(data: FitData, params: Params, progress: Progress, validate: bool) -> FitResult:
    """Fit f, G and R by maximum likelihood, in one boosting loop, or by the default's six steps."""
    problems = candidate_problems(data, params, progress)
    if is_linear_model(params):
        fit = linear_fit(problems)
    elif params.in_one_loop and has_effect_model(problems[0]):
        pilot, problems = fit_pilot_and_effect(problems)
        fit = joint_fit([replace(problem, effect=pilot.problem.effect) for problem in problems])
    elif params.in_one_loop:
        fit = joint_fit(problems)
    else:
        return default_fit(problems, validate)
    return compare_with_baseline(fit, richest=problems[-1]) if validate else fit


def _with_forecaster(fit: FitResult) -> FitResult:
    """The validation comes last, so that it is of the model as it is served."""
    problem, by_fold, baseline = fit.problem, fit.models_by_fold, fit.baseline_by_fold or fit.models_by_fold
    forecaster, of_forecasts = fit_forecaster(problem, fit.model, by_fold, baseline)
    fit = replace(fit, forecaster=forecaster, forecast_validation=of_forecasts)
    if not by_fold:
        return fit
    served = [replace(model, forecaster=forecaster) for model in by_fold]
    validation = Validation.of(problem.data, served, served if baseline is by_fold else baseline)
    return replace(fit, validation=validation)


def _fit_for_tuning(family: Family, clusters: Clusters, params: Params) -> MixedModel:
    """Tuning scores the parameters themselves, so the baseline must not stand in for them."""
    return _fit(FitData.of(clusters, family, params), params, Progress(), validate=False).model


def _with_known_arm(clusters: Clusters) -> Clusters:
    """Leave out the rows without an arm. A learner would take that for one of the arms, or a mixture."""
    schema = clusters.schema
    if schema.treatment is None:
        return clusters
    clusters = clusters.select(~schema.lacks_arm(clusters.rows()))
    if schema.description.treatment_start is None:
        return clusters
    return replace(clusters, x=with_arms_received(schema, clusters.x))


def _without_duplicate_visits(clusters: Clusters, params: Params) -> tuple[Clusters, list[Finding]]:
    duplicates = clusters.duplicate_visits()
    if not params.covariance_options.needs_distinct_visits or not duplicates.any():
        return clusters, []
    if (~duplicates).sum() < len(clusters.ids) + MIN_ROWS:  # too little would be left within the clusters
        return clusters, []
    words = (
        "{n} of {total} rows repeat the cluster, the time and the target of another. They were left out of "
        "the fit, but stay in the histories. Drop them if they were entered twice."
    )
    finding = repaired("duplicate_visits", words, n=duplicates.sum(), total=len(duplicates))
    return clusters.select(~duplicates), [finding]


def one_blas_thread() -> AbstractContextManager[object]:
    """The matrices are small or thin: threads serve the folds and the trees better."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
