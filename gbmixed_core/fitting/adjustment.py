"""What a comparison of arms rests on: who was given which arm, and outcomes predicted out of fold."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gbmixed_core.data import Clusters
from gbmixed_core.learners import Covariates, Function, MarsLearner, Objective
from gbmixed_core.likelihood import MEAN

from .folds import cluster_folds, draw_rows
from .mean import fit_mean
from .params import Params
from .problem import Data, Problem
from .staged import fit_pilot

_ROWS_FOR_OVERLAP = 3_000
_NEWTON_STEPS = 8


class CrossFit(NamedTuple):
    """Each is (arms, n), and comes from fits that did not see the row's cluster."""

    outcomes: np.ndarray
    chances: np.ndarray


def fit_propensity(clusters: Clusters, seed: int) -> list[Function]:
    """For each arm, the log-odds that a row gets it."""
    if clusters.schema.treatment is None:
        return []
    sample = clusters.select(draw_rows(clusters, _ROWS_FOR_OVERLAP, seed))
    return _log_odds(sample, _confounders(sample), np.ones(len(sample.y), bool), (), searches=1)


def cross_fit(clusters: Clusters, seed: int) -> CrossFit:
    """A blend of linear and MARS fits for the outcome, and logistic MARS for the arms.

    The latter always includes the outcome's strongest predictors. One that sways the treatment too weakly
    to be selected for that alone can still bias the comparison.
    """
    params, schema = Params(variant="base", random_state=seed, n_jobs=1), clusters.schema
    data = Data(clusters, cluster_folds(clusters, seed, every_row=True), seed)
    problem, pilot = fit_pilot([Problem.of(data, params, (), False, lambda fraction, stage: None)])
    means, _ = fit_mean(problem, pilot, trees=False)

    sample = data.sample
    confounders = _confounders(sample.clusters)
    gains = np.broadcast_to(pilot[MEAN].functions[0].usage[1], len(schema.columns))[confounders.columns]
    strongest = confounders.columns[
        np.argsort(-gains)[: min(np.count_nonzero(gains), len(clusters.ids) // 25)]
    ]
    always = tuple(column for column in strongest.tolist() if schema.n_levels[column] <= 5)

    outcomes, chances = np.empty((2, len(schema.arms), len(clusters.y)))
    for fold, in_sample, mean in zip(data.folds, sample.folds, means, strict=True):
        x = clusters.x.compress(fold.held, axis=1)
        for arm, log_odds in enumerate(_log_odds(sample.clusters, confounders, in_sample.train, always)):
            x[schema.treatment] = arm
            outcomes[arm, fold.held] = problem.scaling.centre + problem.scaling.scale * mean.functions[0](x)
            chances[arm, fold.held] = expit(log_odds(x))
    return CrossFit(outcomes, chances / np.maximum(chances.sum(axis=0), 1e-300))


def _confounders(clusters: Clusters) -> Covariates:
    schema = clusters.schema
    return Covariates(clusters.x, schema.features[schema.features != schema.treatment], schema.n_levels)


def _log_odds(
    clusters: Clusters, covariates: Covariates, rows: np.ndarray, always: tuple[int, ...], searches: int = 3
) -> list[Function]:
    given, n_arms = clusters.x[clusters.schema.treatment], len(clusters.schema.arms)
    learner = partial(MarsLearner, covariates, 2, searches=searches, always=always, limit=4.0)
    arms = [1] if n_arms == 2 else range(n_arms)
    fits = [_logistic(clusters, learner, given == arm, rows & ~np.isnan(given)) for arm in arms]
    return [Function.blend([(-1, fits[0])]), *fits] if n_arms == 2 else fits


def _logistic(
    clusters: Clusters, with_span: Callable[[float], MarsLearner], given: np.ndarray, rows: np.ndarray
) -> Function:
    start = Function(float(logit((given[rows].sum() + 0.5) / (rows.sum() + 1))))
    log_odds = start(clusters.x)
    # Where a patient keeps one arm, their rows are so many copies of one draw.
    departure = (given - expit(log_odds)) * rows
    copies = np.sum(np.add.reduceat(departure, clusters.starts[:-1]) ** 2) / max(departure @ departure, 1e-12)
    dispersion = max(float(copies), 1.0)
    learner = with_span(10 * dispersion)
    for _ in range(_NEWTON_STEPS):
        chance = expit(log_odds)
        curvature = np.maximum(chance * (1 - chance), 0.002) * rows
        step = learner.propose(Objective((given - chance) * rows, curvature, dispersion=dispersion))
        learner.accept(1.0)
        log_odds += step
        if np.abs(step).max() < 0.01:
            break
    return Function.blend([(1, start), (1, learner.function(_NEWTON_STEPS))])
