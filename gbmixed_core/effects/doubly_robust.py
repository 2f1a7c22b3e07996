"""The average effect of a model that reads its effects off f: cross-fitted, doubly robust and cluster-robust.

Such a model says nothing of its own uncertainty, so the average comes from the history alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.problem import Assignment, Units
from gbmixed_core.tables import EXACT, Clusters, Target

from .contrast import why_no_effect_model
from .cross_fitting import Nuisances, cross_fit_nuisances
from .history import HistoryEffects, MeanEffect
from .overlap import MAX_RARE_ROWS
from .propensity import rare_chance

_TRUNCATION = 5  # a chance is truncated at this many times less than a rare one, or than the arm's share
_CLEAR_GAP = 3  # standard errors


class _ArmMean(NamedTuple):
    """The mean outcome if every row had been given one arm."""

    estimate: float
    # n times what each cluster, or each site that was given an arm, adds to the estimate's error.
    influence: np.ndarray
    effective_clusters: float  # Kish's effective sample size


def doubly_robust_mean(history: HistoryEffects) -> tuple[MeanEffect, list[str]]:
    """The mean over rows of ψ(1) − ψ(0), where ψ(a) = m_a(x) + [arm = a] (y − m_a(x)) / e_a(x); and warnings.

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
        n_rows=len(clusters.y),
        n_clusters=len(clusters.ids),
        degrees_of_freedom=max(effective_clusters - 1, 1),
    )
    if model.schema.description.family == "count" and min(if_control.estimate, if_treated.estimate) > 0:
        influence = if_treated.influence / if_treated.estimate - if_control.influence / if_control.estimate
        log_ratio = np.log(if_treated.estimate / if_control.estimate)
        sd = np.linalg.norm(influence) / len(clusters.y)
        mean = mean._replace(log_ratio=mean._replace(estimate=float(log_ratio), sd=float(sd)))
    warnings = [*_overlap_warnings(nuisances, history.arms), *_disagreement_warnings(history, mean)]
    return mean, [*warnings, *_censoring_warnings(history)]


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


def _overlap_warnings(nuisances: Nuisances, arms: tuple[int, int]) -> Iterator[str]:
    is_rare = nuisances.chances[list(arms)] < rare_chance(len(nuisances.chances))
    if (share_of_rows := is_rare.any(axis=0).mean()) > MAX_RARE_ROWS:
        yield (
            f"For {share_of_rows:.0%} of the rows one arm was hardly ever given, "
            "so their part of the average is an extrapolation."
        )


def _censoring_warnings(history: HistoryEffects) -> Iterator[str]:
    """Warn that censored values count as their limits. A value at a bound is the response itself."""
    y, censoring = history.clusters.target.take(history.counted)
    is_limit = (censoring != EXACT) & ~np.isin(y, history.model.schema.description.modelled_bounds)
    if is_limit.any():
        yield (
            f"This average takes {is_limit.sum()} censored values at their limits, which can hide part of "
            f"the effect. {why_no_effect_model(history.model)}"
        )


def _disagreement_warnings(history: HistoryEffects, mean: MeanEffect) -> Iterator[str]:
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
        yield (
            f"The rows' own effects average {of_rows:.3g}, far from this estimate, which does not compare a "
            "cluster with itself. It is biased if clusters were treated more often for a reason that no "
            f"feature holds. {why_no_effect_model(history.model)}"
        )
