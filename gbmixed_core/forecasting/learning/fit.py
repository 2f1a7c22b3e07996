"""The forecaster's fit, from the errors of the folds' models on the clusters that they did not see."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.mixed.families import cutpoint_variances
from gbmixed_core.mixed.fitted import Correction, Forecaster, MixedModel
from gbmixed_core.mixed.inference import GroupMessages
from gbmixed_core.mixed.inference.predictors import (
    predictors_when_new,
    predictors_with_history,
    shrunk_deletion_residuals,
)
from gbmixed_core.mixed.problem import Problem

from ..distribution import TwoPieceStudent
from .backtests import FoldBacktest, PooledBacktests, backtest_as_new, backtest_from_cuts, drawn_clusters
from .calibration import final_values, fit_calibration
from .correction import fit_correction
from .courses import courses_of
from .dynamics import carrying_dynamics, size_dynamics, with_costs_of_unknowns, with_expected_changes
from .follow_up import follow_up_of
from .gaps import gaps_of, less_what_was_learned
from .validation import Outcomes, discrete_report, forecast_report

_TINY = 1e-12

Folds = Sequence[FoldBacktest]


class ForecasterFit(NamedTuple):
    forecaster: Forecaster
    validation: dict[str, Any] | None  # None unless some held-out cluster could be forecast


def fit_forecaster(
    problem: Problem, model: MixedModel, by_fold: Sequence[MixedModel], linear_by_fold: Sequence[MixedModel]
) -> ForecasterFit:
    """Learn the follow-up, the covariates' dynamics and the corrections, by backtesting the folds' models.

    Those are in the order of the data's folds, and the linear ones are only a baseline for validation.
    Without any, the forecast is the mixed model's.
    """
    data, rng = problem.data, np.random.default_rng(problem.data.seed)
    follow_up = follow_up_of(data.clusters, problem.design) if data.time_varies else None
    drawn = data.subsample.clusters
    gaps = less_what_was_learned(gaps_of(model, drawn.x, drawn.schema.features), model, drawn)
    dynamics = carrying_dynamics(drawn)
    courses = None if follow_up is None else courses_of(drawn, follow_up, dynamics)
    forecaster = Forecaster(dynamics, follow_up, size=size_dynamics(drawn), gaps=gaps, courses=courses)
    if not data.family.adds_noise:
        forecaster = forecaster._replace(final_values=final_values(drawn))
    if (levels := problem.schema.target_column.levels) and problem.params.variant != "lmm":
        forecaster = forecaster._replace(cutpoint_variances=cutpoint_variances(data.clusters.y, len(levels)))
    if not by_fold:
        return ForecasterFit(forecaster, None)

    held_out = drawn_clusters(data.clusters, [fold.held for fold in data.cluster_folds], rng)
    as_new, from_cuts, linear = [], [], []
    # `held_out` has no entry for the fold of forecasts, which comes last and so is left out.
    for fold, clusters, fitted, baseline in zip(data.folds, held_out, by_fold, linear_by_fold, strict=False):
        model, linear_model = (replace(each, forecaster=forecaster) for each in (fitted, baseline))
        linked = data.clusters.select(data.linked_to(fold.held)) if data.grouping else clusters
        groups = GroupMessages.of_clusters(model, linked)
        as_new.append(FoldBacktest.of(model, backtest_as_new(clusters, rng), groups))
        if cuts := backtest_from_cuts(clusters, data.time_varies, 1 / len(held_out), rng):
            from_cuts.append(FoldBacktest.of(model, cuts, groups))
            if fitted is not baseline:
                groups = GroupMessages.of_clusters(linear_model, linked)
            linear.append(FoldBacktest.of(linear_model, cuts, groups))

    if problem.params.variant != "lmm":
        has_next_visits = from_cuts and (data.time_varies or not data.family.adds_noise)
        forecaster = forecaster._replace(
            calibration_new=fit_calibration(as_new),
            calibration_observed=fit_calibration(from_cuts) if has_next_visits else None,
        )
    if data.family.learns_error_shape:
        return _fit_with_corrections(forecaster, as_new, from_cuts, linear)
    if not from_cuts:
        return ForecasterFit(forecaster, None)
    forecaster, backtests = _fit_dynamics(forecaster, from_cuts, with_biases=True)
    return ForecasterFit(forecaster, discrete_report(backtests, linear))


def _fit_with_corrections(
    forecaster: Forecaster, as_new: Folds, from_cuts: Folds, linear: Folds
) -> ForecasterFit:
    """The dynamics and both corrections. Those make up any bias from unknown covariates too."""
    new = _correction_when_new(as_new)
    if not from_cuts:
        return ForecasterFit(forecaster._replace(new=new), None)
    forecaster, from_cuts = _fit_dynamics(forecaster, from_cuts, with_biases=False)
    observed, validation = _correction_with_history(from_cuts, linear)
    return ForecasterFit(forecaster._replace(new=new, observed=observed), validation)


def _fit_dynamics(forecaster: Forecaster, folds: Folds, with_biases: bool) -> tuple[Forecaster, Folds]:
    """The forecaster and the backtests, with the covariates' expected changes and their costs if unknown."""
    dynamics = with_expected_changes(forecaster.covariates, folds)
    expecting = _under(forecaster._replace(covariates=dynamics), folds)
    forecaster = forecaster._replace(covariates=with_costs_of_unknowns(dynamics, expecting, with_biases))
    return forecaster, _under(forecaster, folds)


def _correction_when_new(folds: Folds) -> Correction:
    pool = PooledBacktests(folds)
    forecasts = pool.uncorrected_forecasts()
    predictors = predictors_when_new(forecasts.without_scenario, folds[0].model.follow_up)
    return fit_correction(pool.out_of_fold(forecasts), predictors, residual_sd=1.0).correction


def _correction_with_history(folds: Folds, linear_folds: Folds) -> tuple[Correction, dict[str, Any]]:
    """The correction for clusters with a history, and its validation beside a linear model's forecasts."""
    pool, model, follow_up = PooledBacktests(folds), folds[0].model, folds[0].model.follow_up
    forecasts = pool.uncorrected_forecasts()
    out_of_fold = pool.out_of_fold(forecasts)
    history = pool.joined([fold.origins.summaries.response for fold in folds])
    residual_variance = float(np.average(history.latest_residual**2, weights=out_of_fold.weights))
    residual_sd = max(residual_variance**0.5, _TINY)
    predictors = predictors_with_history(forecasts.without_scenario, history, follow_up, residual_sd)
    correction, cross_validated = fit_correction(out_of_fold, predictors, residual_sd)
    correction = correction._replace(highest_surprise=float(shrunk_deletion_residuals(history).max()))

    horizons = forecasts.without_scenario.horizons.elapsed
    outcomes = Outcomes(pool.target, pool.latest_responses, horizons, out_of_fold.group)
    _, mean, sd, *_ = PooledBacktests(linear_folds).uncorrected_forecasts()
    linear = TwoPieceStudent.normal(mean, sd).in_user_units(linear_folds[0].model)
    return correction, forecast_report(model, outcomes, cross_validated.in_user_units(model), linear)


def _under(forecaster: Forecaster, folds: Folds) -> Folds:
    """The backtests under a forecaster that has learned more. Their origins do not depend on that."""
    return [fold._replace(model=replace(fold.model, forecaster=forecaster)) for fold in folds]
