"""Guards against a covariance that does not suit the data: extreme clusters, and cluster-robust variances."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from gbmixed_core.mixed.learners import Objective
from gbmixed_core.mixed.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import refit_covariance
from gbmixed_core.mixed.problem import Component, Estimate, Problem, Units

from .antedependence import Antedependence

_EXTREME_CHANCE = 1e-6  # of a distance, under the fitted covariance
# More extreme clusters than this are a heavy tail, which belongs in a mean.
_MAX_EXTREME_SHARE, _MAX_EXTREME_IN_SMALL_STUDY = 0.01, 2
_MIN_CLUSTERS = 8
_REWEIGHTINGS = 3
_MAX_LEVERAGE = 0.9
_BEYOND_DOUBT = 4  # cluster-robust standard errors
_TINY = 1e-300


class Weighting(NamedTuple):
    """The weights of generalised least squares: a covariance, and a further weight for each cluster."""

    estimate: Estimate  # whose covariance weights the rows
    weights: np.ndarray  # (c,): 1, or less for an extreme cluster
    by_visit: Antedependence | None = None


class ScoreUnits(NamedTuple):
    """The units by which a cluster-robust variance sums the scores: those that were given the arms."""

    units: Units
    # Takes (k, n) columns, and subtracts the effects of the groups that cut across the units.
    own_part: Callable[[np.ndarray], np.ndarray]

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        return self.units.sums(by_row)


def score_units(problem: Problem, estimate: Estimate) -> ScoreUnits:
    """The units of a cluster-robust variance for this problem, under the estimate's covariance."""
    units, grouping = problem.data.assignment.units, problem.data.grouping
    if grouping is None:
        return ScoreUnits(units, lambda columns: columns)
    n_pairs = [len(np.unique(levels * len(units) + units.index)) for levels in grouping.row_levels.T]
    cut_across = np.array(n_pairs) > np.bincount(grouping.factor)
    covariance = problem.likelihood.gaussian_at(estimate.values).covariance(estimate.values)
    return ScoreUnits(units, partial(covariance.less_level_effects, factors=cut_across))


def weighted_objective(problem: Problem, weighting: Weighting, dispersion: float = 1.0) -> Objective:
    """The log-likelihood of the mean about 0, with each cluster's Σ multiplied by dispersion / weight."""
    likelihood = problem.likelihood.gaussian_at(weighting.estimate.values)
    covariance = likelihood.covariance(weighting.estimate.values)
    by_row = weighting.weights[problem.design.cluster] / dispersion
    root = np.sqrt(by_row)

    def hessian_product(columns: np.ndarray) -> np.ndarray:
        solved = covariance.solve(columns * root)  # on both sides, since groups tie the clusters together
        solved *= root
        return solved

    objective = Objective(
        hessian_product(likelihood.y[None])[0], by_row * covariance.diagonal, hessian_product
    )
    return objective if weighting.by_visit is None else weighting.by_visit.applied_to(objective, likelihood.y)


def fitted_values(objective: Objective, columns: np.ndarray) -> np.ndarray:
    """(n,): the generalised least-squares fit on these columns."""
    return (stable_inverse(gram_matrix(columns, objective)) @ (columns @ objective.gradient)) @ columns


def downweight_extremes(problem: Problem, estimate: Estimate, columns: np.ndarray) -> Weighting:
    """Give less weight to clusters that lie extremely far from the fit on `columns`.

    Such a cluster would inflate the covariance, which is therefore fitted again without it.
    """
    design = problem.design
    weighting = Weighting(estimate, np.ones(design.n_clusters))
    if design.n_clusters < _MIN_CLUSTERS or not problem.is_gaussian:  # sites have no chi-squared distance
        return weighting
    for _ in range(_REWEIGHTINGS):
        mean = fitted_values(weighted_objective(problem, weighting), columns)
        estimate = weighting.estimate.with_mean(Component(estimate[MEAN].functions, mean[None]))
        weights = _cluster_weights(problem, estimate)
        if (weights == 1).all():
            break
        weighting = Weighting(refit_covariance(problem, estimate, (weights == 1)[design.cluster]), weights)
    return weighting


def _cluster_weights(problem: Problem, estimate: Estimate) -> np.ndarray:
    """(c,): weights under which no cluster's squared Mahalanobis distance counts for more than a limit."""
    design, residuals = problem.design, problem.likelihood.residuals(estimate[MEAN].values)
    covariance = problem.likelihood.gaussian_at(estimate.values).covariance(estimate.values)
    residuals, solved = covariance.less_level_effects(residuals), covariance.solve(residuals)
    sizes, size_of_cluster = np.unique(design.sizes, return_inverse=True)
    squared_distances = design.cluster_sums((residuals * solved)[0])
    excess = squared_distances / chdtri(sizes, _EXTREME_CHANCE)[size_of_cluster]  # over a χ² quantile
    n_allowed = max(_MAX_EXTREME_IN_SMALL_STUDY, int(_MAX_EXTREME_SHARE * design.n_clusters))
    limit = max(1.0, np.sort(excess)[-1 - n_allowed])
    return limit / np.maximum(excess, limit)


def sandwich_ratio(units: ScoreUnits, objective: Objective, columns: np.ndarray, tested: np.ndarray) -> float:
    """The cluster-robust variance of the `tested` coefficients over the model's, or 1 if it is less.

    Each cluster's score is corrected for its leverage, as in the estimator of Bell and McCaffrey.
    """
    inverse = stable_inverse(gram_matrix(columns, objective))
    gradient = objective.after((inverse @ (columns @ objective.gradient)) @ columns).gradient
    robust = by_model = 0.0
    own_columns = units.own_part(columns)
    for k in tested.tolist():
        contrast = inverse[k] / np.sqrt(max(inverse[k, k], _TINY))
        influence, weighted = contrast @ own_columns, objective.hessian_times((contrast @ columns)[None])[0]
        information = units.sums(weighted * influence)
        cross = units.sums(own_columns * weighted)
        leverage = np.sum(cross * (inverse @ cross), axis=0) / np.maximum(information, _TINY)
        scores = units.sums(influence * gradient)
        robust += np.sum(scores**2 / (1 - leverage.clip(0, _MAX_LEVERAGE)))
        by_model += information.sum()
    return max(1.0, float(robust / max(by_model, _TINY)))


def score_ratio(units: ScoreUnits, objective: Objective, adjusted: np.ndarray, tested: np.ndarray) -> float:
    """The cluster-robust variance of the score for the `tested` columns over the model's, or 1 if it is less.

    Columns that were picked for their fit may follow a few wild clusters, and hide their residuals. So the
    variance is taken without the columns, unless they are beyond doubt even so. Then it is the jackknife's.
    """
    without = fitted_values(objective, adjusted)
    direction = fitted_values(objective, np.concatenate([adjusted, tested])) - without
    own_direction = units.own_part(direction[None])[0]
    scores = units.sums(own_direction * objective.after(without).gradient)
    information = units.sums(own_direction * objective.hessian_times(direction[None])[0])
    total_information = max(information.sum(), _TINY)
    if scores.sum() > _BEYOND_DOUBT * np.linalg.norm(scores):
        leverage = information / total_information
        scores = (scores - leverage * scores.sum()) / (1 - leverage.clip(0, _MAX_LEVERAGE))
    return max(1.0, float(scores @ scores / total_information))
