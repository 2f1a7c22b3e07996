"""Learners set up for a component, with the defaults of whatever the user left open."""

import numpy as np

from gbmixed_core.learners import (
    ClusteredTreeLearner,
    ConstantLearner,
    Learner,
    LinearLearner,
    MarsLearner,
    TreeLearner,
    TreeSettings,
)
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, cholesky_factors
from gbmixed_core.likelihood.parameters import triangle

from .boosting import Track
from .estimate import Estimate
from .problem import Problem

_GRADIENT_RATE, _GRADIENT_FRACTION = 0.02, 0.5
_MEAN_TREE_RATE, _MEAN_TREE_FRACTION = 0.1, 0.7
_VARIANCE_TREE_RATE = 0.25
_CONSTANT_RATE = 0.5  # the constants step together, each as if the others stood still
_CORE_EVERY = 8  # rounds
_CELLS_FOR_THREADS = 100_000  # below this, a tree grows no faster on more threads


def cluster_fraction(problem: Problem, kind: str, component: str) -> float:
    return problem.params.cluster_fraction or _default_fraction(problem, kind, component)


def _default_fraction(problem: Problem, kind: str, component: str) -> float:
    if not problem.params.fisher:
        return _GRADIENT_FRACTION
    return _MEAN_TREE_FRACTION if (kind, component) == ("tree", MEAN) else 1.0


def rate(problem: Problem, kind: str, component: str) -> float:
    """A rate that the user gave is that of the learner they named, or under `auto`, of its trees."""
    params = problem.params
    given = params.rate(component)
    if not params.fisher:
        return given or _GRADIENT_RATE
    if kind == "tree":
        return given or (_MEAN_TREE_RATE if component == MEAN else _VARIANCE_TREE_RATE)
    return (given if kind == params.learner(component) else None) or 1.0


def takes_whole_steps(problem: Problem, kind: str, component: str) -> bool:
    """Whether the learner goes all the way to its best fit, so that further rounds only refine it."""
    params = problem.params
    sampled = kind == params.learner(component) and {params.cluster_fraction, params.feature_fraction} - {
        None,
        1,
    }
    return params.fisher and kind != "tree" and rate(problem, kind, component) == 1 and not sampled


def component_tracks(
    problem: Problem, start: Estimate, component: str, kind: str, seed: int, threads: int = 1
) -> list[Track]:
    """A learner of this kind for each output. Under Fisher steps the unpenalised part moves first."""
    fisher, limits = problem.params.fisher, step_limits(problem, start, component)
    tracks = []
    for output, limit in enumerate(limits):
        if fisher and component != MEAN:
            tracks.append(Track(component, output, ConstantLearner(_CONSTANT_RATE, limit)))
        elif fisher and kind in ("tree", "constant"):
            core = LinearLearner(
                problem.data.covariates(MEAN), columns=problem.core_columns, every=_CORE_EVERY
            )
            tracks.append(Track(component, output, core))
        if kind != "constant" or not fisher:
            learner = _learner(problem, component, kind, limit, seed, threads)
            tracks.append(Track(component, output, learner, not takes_whole_steps(problem, kind, component)))
    return tracks


def step_limits(problem: Problem, start: Estimate, component: str) -> np.ndarray:
    """How far a Fisher step may move each output: a logarithm by 1, an entry of L by about its row's size."""
    values = start[component].values
    if component == MEAN or not problem.params.fisher:
        return np.full(len(values), np.inf)
    limits = np.ones(len(values))
    if component == RANDOM_EFFECT:
        L = cholesky_factors(values.mean(axis=1, keepdims=True), problem.design.log_diagonal)[0]
        rows, _, diagonal = triangle(len(L))
        limits = np.maximum(np.linalg.norm(L, axis=1), 0.3 * np.exp(start[RESIDUAL].values.mean()))[rows]
        limits[diagonal] = 1.0 if problem.design.log_diagonal else limits[diagonal]
    return limits


def _learner(problem: Problem, component: str, kind: str, limit: float, seed: int, threads: int) -> Learner:
    params, step = problem.params, rate(problem, kind, component)
    if kind == "constant":
        return ConstantLearner(step)
    covariates, units = problem.data.covariates(component), problem.units(component)
    whole, is_mean = takes_whole_steps(problem, kind, component), component == MEAN
    named = params.learner(component) == kind
    fraction = 1.0 if whole else params.feature_fraction or _default_fraction(problem, kind, component)
    if kind == "linear":
        # Under `auto`, a prior that the slopes together explain about the variance of y.
        ridge = len(covariates.columns) * (not named)
        return LinearLearner(
            covariates, step, bounded=not is_mean, ridge=ridge, feature_fraction=fraction, seed=seed
        )
    if kind == "mars":
        return MarsLearner(
            covariates,
            params.mars_degree if is_mean or named else 1,
            params.mars_min_span or (min(10, units / 10) if is_mean else 30),
            rate=step,
            refit=whole,
            searches=3 if named else 1,
            always=problem.core_columns if is_mean and params.fisher else (),
            extrapolate=is_mean,
            limit=2 * limit,
            feature_fraction=fraction,
            seed=seed,
        )
    # The best of many chance splits gains about 2 log p + 6.
    guarded = params.fisher and not is_mean
    settings = TreeSettings(
        rate=step,
        max_depth=params.max_depth if is_mean else params.variance_max_depth,
        min_leaf_size=params.min_leaf_size or (min(20, max(units // 20, 2)) if is_mean else 20),
        max_bins=params.max_bins,
        feature_fraction=fraction,
        min_gain=2 * np.log(max(len(covariates.columns), 1)) + 7 if guarded else 0,
        limit=limit,
        seed=seed % 2**31,
        threads=threads if units * len(covariates.columns) >= _CELLS_FOR_THREADS else 1,
    )
    return (ClusteredTreeLearner if is_mean and params.fisher else TreeLearner)(covariates, settings)
