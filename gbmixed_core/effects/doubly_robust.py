"""The average effect of a model that reads its effects off f: cross-fitted, doubly robust and cluster-robust.

Such a model says nothing of its own uncertainty, so the average comes from the history alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.families import Gaussian
from gbmixed_core.mixed.fitted import Scaling
from gbmixed_core.mixed.learners import Covariates
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Assignment, FitData, Params, Problem, Progress, Units, cluster_folds
from gbmixed_core.mixed.selection import Pilot, fit_mean, fit_pilot
from gbmixed_core.tables import EXACT, Clusters, Target

from .contrast import why_no_effect_model
from .history import HistoryEffects, MeanEffect
from .propensity import MAX_RARE_ROWS, PropensityModel, confounders, rare_chance

# Of the outcome's predictors that the propensity always includes.
_CLUSTERS_PER_PREDICTOR = 25
_MAX_PREDICTOR_LEVELS = 5
_TINY = 1e-300

_TRUNCATION = 5  # a chance is truncated at this many times less than a rare one, or than the arm's share
_CLEAR_GAP = 3  # standard errors


class Nuisances(NamedTuple):
    """The outcome model m_a(x) and the propensity e_a(x) at each row.

    Each is (arms, n), and comes from fits that did not see the row's cluster.
    """

    outcomes: np.ndarray
    chances: np.ndarray


def cross_fit_nuisances(clusters: Clusters, seed: int) -> Nuisances:
    """Fit the outcome by a blend of linear and MARS fits, and the arms by logistic MARS, on each fold."""
    # A count is modelled as a rate or a share, since its exposure or its trials are no feature.
    schema = clusters.schema
    exposures = clusters.x[schema.size_column] if schema.description.denominator else 1.0
    schema = replace(schema, description=replace(schema.description, exposure=None, trials=None))
    clusters = replace(clusters, schema=schema, target=Target.exact(clusters.y / exposures))
    problem = _outcome_problem(clusters, seed)
    pilot = fit_pilot([problem])
    means = fit_mean(pilot, with_trees=False).by_fold

    subsample = problem.data.subsample
    covariates = confounders(subsample.clusters)
    predictors = _strongest_predictors(pilot, covariates)
    propensity = PropensityModel(
        subsample.clusters, subsample.assignment.units, covariates, unpenalised=predictors
    )

    outcomes, chances = np.empty((2, len(schema.arms), len(clusters.y)))
    for fold, subsample_fold, mean in zip(problem.data.folds, subsample.folds, means, strict=True):
        x = clusters.x.compress(fold.held, axis=1)
        for arm, log_odds in enumerate(propensity.fit(subsample_fold.train)):
            x[schema.treatment] = arm
            outcomes[arm, fold.held] = problem.scaling.centre + problem.scaling.scale * mean.functions[0](x)
            chances[arm, fold.held] = expit(log_odds(x))
    return Nuisances(outcomes * exposures, chances / np.maximum(chances.sum(axis=0), _TINY))


def _outcome_problem(clusters: Clusters, seed: int) -> Problem:
    """A random intercept with constant variances, on folds that hold out every row once."""
    params, family = Params(variant="base", random_state=seed, n_jobs=1), Gaussian()
    data = FitData(clusters, family, cluster_folds(clusters, seed, every_row=True), seed)
    scaling = Scaling.of(clusters, family, slope_columns=(), standardise=True)
    (structure,) = data.covariance_options(params).structures(scaling.n_effects, may_choose=False)
    return Problem(data, params, scaling, structure, Progress())


def _strongest_predictors(pilot: Pilot, covariates: Covariates) -> tuple[int, ...]:
    """The columns that predict the outcome best, which the propensity model always includes.

    One that sways the treatment too weakly to be selected for that alone can still bias the comparison.
    """
    schema, f = pilot.problem.schema, pilot.constant[MEAN].functions[0]
    gains = f.gains(len(schema.columns))[covariates.columns]
    n_taken = min(np.count_nonzero(gains), pilot.problem.design.n_clusters // _CLUSTERS_PER_PREDICTOR)
    strongest = covariates.columns[np.argsort(-gains)[:n_taken]]
    return tuple(column for column in strongest.tolist() if schema.n_levels[column] <= _MAX_PREDICTOR_LEVELS)


class _ArmMean(NamedTuple):
    """The mean outcome if every row had been given one arm."""

    estimate: float
    # n times what each cluster, or each site that was given an arm, adds to the estimate's error.
    influence: np.ndarray
    effective_clusters: float  # Kish's effective sample size


def doubly_robust_mean(history: HistoryEffects) -> tuple[MeanEffect, list[Finding]]:
    """The mean over rows of ψ(1) − ψ(0), where ψ(a) = m_a(x) + [arm = a] (y − m_a(x)) / e_a(x); and findings.

    It is consistent if the outcome model m or the chance of each arm e is right, given no hidden confounding.
    """
    model, clusters = history.model, history.clusters.select(history.counted)
    # The mean of a level or a count is estimated as that of any number is.
    clusters = replace(clusters, target=Target.exact(model.family.numbers(clusters.y)))
    nuisances = cross_fit_nuisances(clusters, model.report.params["random_state"] or 0)
    units = Assignment(clusters).units
    if_control, if_treated = (_arm_mean(clusters, units, nuisances, arm) for arm in history.arms)
    effective_clusters = min(len(units), if_control.effective_clusters, if_treated.effective_clusters)
    mean = MeanEffect(
        estimate=if_treated.estimate - if_control.estimate,
        sd=float(np.linalg.norm(if_treated.influence - if_control.influence) / len(clusters.y)),
        degrees_of_freedom=max(effective_clusters - 1, 1),
        by_arm=(if_control.estimate, if_treated.estimate),
    )
    if model.schema.description.family == "count" and min(if_control.estimate, if_treated.estimate) > 0:
        influence = if_treated.influence / if_treated.estimate - if_control.influence / if_control.estimate
        log_ratio = np.log(if_treated.estimate / if_control.estimate)
        sd = np.linalg.norm(influence) / len(clusters.y)
        mean = mean._replace(log_ratio=mean._replace(estimate=float(log_ratio), sd=float(sd)))
    findings = [*_overlap_findings(nuisances, history.arms), *_disagreement_findings(history, mean)]
    return mean, [*findings, *_censoring_findings(history)]


def _arm_mean(clusters: Clusters, units: Units, nuisances: Nuisances, arm: int) -> _ArmMean:
    """The augmented inverse-probability-weighted mean under one arm, with normalised weights."""
    has_arm = clusters.x[clusters.schema.treatment] == arm
    outcomes, chances = nuisances.outcomes[arm], nuisances.chances[arm]
    lowest_chance = min(rare_chance(len(nuisances.chances)), np.mean(has_arm)) / _TRUNCATION
    weights = has_arm / np.maximum(chances, lowest_chance)
    weights /= weights.mean()
    residuals = clusters.y - outcomes
    correction = np.mean(weights * residuals)

    # A cluster with much of an arm's weight draws the mean towards itself, and so hides its error.
    leverage = units.sums(weights) / len(weights)
    through_correction = units.sums(weights * (residuals - correction)) / (1 - leverage)
    through_outcomes = units.sums(outcomes - outcomes.mean())
    estimate = float(outcomes.mean() + correction)
    return _ArmMean(estimate, through_outcomes + through_correction, 1 / float(leverage @ leverage))


def _overlap_findings(nuisances: Nuisances, arms: tuple[int, int]) -> Iterator[Finding]:
    is_rare = nuisances.chances[list(arms)] < rare_chance(len(nuisances.chances))
    if (share_of_rows := is_rare.any(axis=0).mean()) > MAX_RARE_ROWS:
        words = (
            "For {share} of the rows one arm was hardly ever given, "
            "so their part of the average is an extrapolation."
        )
        yield note("poor_overlap", words, share=f"{share_of_rows:.0%}")


def _censoring_findings(history: HistoryEffects) -> Iterator[Finding]:
    """Warn that censored values count as their limits. A value at a bound is the response itself."""
    y, censoring = history.clusters.target.take(history.counted)
    is_limit = (censoring != EXACT) & ~np.isin(y, history.model.schema.description.modelled_bounds)
    if is_limit.any():
        words = (
            "This average takes {n} censored values at their limits, which can hide part of "
            f"the effect. {why_no_effect_model(history.model)}"
        )
        yield note("censored_at_limits", words, n=is_limit.sum())


def _disagreement_findings(history: HistoryEffects, mean: MeanEffect) -> Iterator[Finding]:
    """Warn if the rows' own effects average far from the doubly robust estimate.

    That estimate compares clusters with each other, while f also compares each with itself.
    """
    clusters = history.clusters
    arm_given = clusters.x[clusters.schema.treatment]
    had_both = np.all([clusters.sums(arm_given == arm) > 0 for arm in history.arms], axis=0)
    if not had_both.any():
        return
    of_rows = history.effects[history.counted].mean()
    if abs(of_rows - mean.estimate) > _CLEAR_GAP * mean.sd:
        words = (
            "The rows' own effects average {mean}, far from this estimate, which does not compare a "
            "cluster with itself. It is biased if clusters were treated more often for a reason that no "
            f"feature holds. {why_no_effect_model(history.model)}"
        )
        yield note("averages_disagree", words, mean=f"{of_rows:.3g}")
