"""The two nuisance functions of a doubly robust average, each predicted out of fold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gbmixed_core.mixed.families import Gaussian
from gbmixed_core.mixed.fitted import Scaling
from gbmixed_core.mixed.learners import Covariates
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import FitData, Params, Problem, Progress, cluster_folds
from gbmixed_core.mixed.selection import Pilot, fit_mean, fit_pilot
from gbmixed_core.tables import Clusters, Target

from .propensity import PropensityModel, confounders

# Of the outcome's predictors that the propensity always includes.
_CLUSTERS_PER_PREDICTOR = 25
_MAX_PREDICTOR_LEVELS = 5
_TINY = 1e-300


class Nuisances(NamedTuple):
    """The outcome model m_a(x) and the propensity e_a(x) at each row.

    Each is (arms, n), and comes from fits that did not see the row's cluster.
    """

    outcomes: np.ndarray
    chances: np.ndarray


def cross_fit_nuisances(clusters: Clusters, seed: int) -> Nuisances:
    """Fit the outcome by a blend of linear and MARS fits, and the arms by logistic MARS, on each fold."""
    # A count is modelled as a rate, since the exposure is no feature.
    exposures = np.exp(clusters.schema.log_exposures(clusters.x))
    schema = replace(clusters.schema, description=replace(clusters.schema.description, exposure=None))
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
