"""The base learners of a component, with the rates and subsampling that the user gave or left open."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.learners import (
    ClusteredTreeLearner,
    ConstantLearner,
    Learner,
    LinearLearner,
    MarsLearner,
    TreeLearner,
    TreeSettings,
)
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Estimate, Params, Problem

_LEVEL_RATE = 0.5  # the variances' levels step together, each as if the others stood still
_MEAN_STEP_LIMIT = 2.0  # where events are rare, Newton's step for a few of them is far too long
_SWEEP_EVERY = 8  # rounds between two steps of a level that makes expectation propagation sweep again
_UNPENALISED_EVERY = 8  # rounds between two steps of the mean's unpenalised part

# The fewest units that a MARS term or a leaf may rest on. For the mean in a small study it is a share of all.
_MEAN_SPAN, _MEAN_SPANS_IN_DATA = 10, 10
_VARIANCE_SPAN = 30
_LEAF_SIZE, _MEAN_LEAVES_IN_DATA = 20, 20

_MARS_SEARCHES = 3  # if the user named MARS; under `auto`, one
_MARS_STEP_LIMITS = 2  # its steps are whole fits, so they may be this many times as long as a tree's
_CHANCE_GAIN = 7  # the best of many chance splits on p columns gains a little under this plus 2 log p
_CELLS_FOR_THREADS = 100_000  # below this, a tree grows no faster on more threads

_GRADIENT_RATE = 0.02
_MEAN_TREE_RATE = 0.1
_VARIANCE_TREE_RATE = 0.25
_GRADIENT_FRACTION = 0.5
_MEAN_TREE_FRACTION = 0.7


class BaseLearner(NamedTuple):
    """A learner, and the parameter that it moves. Those of one parameter step in turn, on what is left."""

    component: str
    parameter: int
    learner: Learner
    is_subsampled: bool = False  # whether it sees only the round's subsample of clusters


def base_learners(
    problem: Problem, start: Estimate, component: str, kind: str, seed: int, threads: int = 1
) -> list[BaseLearner]:
    """The learners of one component: one of this kind for each of its parameters.

    Under Fisher steps, each comes after a learner for the parameter's unpenalised part.
    """
    fisher = problem.params.fisher
    is_subsampled = not takes_full_steps(problem.params, component, kind)
    learners = []
    for parameter, limit in enumerate(_step_limits(problem, start, component)):
        if fisher and (unpenalised := _unpenalised_part(problem, component, kind, limit)):
            learners.append(BaseLearner(component, parameter, unpenalised))
        if not (fisher and kind == "constant"):  # that is the unpenalised part already
            learner = _learner(problem, component, kind, limit, seed, threads)
            learners.append(BaseLearner(component, parameter, learner, is_subsampled))
    return learners


def _step_limits(problem: Problem, start: Estimate, component: str) -> np.ndarray:
    """The longest step that each of the component's parameters may take in one round."""
    if component == MEAN and problem.params.fisher and not problem.likelihood.is_exact:
        return np.array([_MEAN_STEP_LIMIT])
    if component == MEAN or not problem.params.fisher:
        return np.full(len(start[component].functions), np.inf)
    return problem.structure.terms[component].step_limits(start.values)


def _unpenalised_part(problem: Problem, component: str, kind: str, limit: float) -> Learner | None:
    """The learner of a variance's level, or of the mean's intercept and unpenalised slopes.

    It is None for a linear or MARS mean, which fits those itself.
    """
    if component != MEAN:
        needs_sweep = (
            problem.structure.terms[component].shapes_observations and not problem.likelihood.is_exact
        )
        return ConstantLearner(_LEVEL_RATE, limit, every=_SWEEP_EVERY if needs_sweep else 1)
    if kind not in ("tree", "constant"):
        return None
    columns = problem.unpenalised_columns
    return LinearLearner(problem.covariates(MEAN), columns=columns, every=_UNPENALISED_EVERY)


def _learner(problem: Problem, component: str, kind: str, limit: float, seed: int, threads: int) -> Learner:
    match kind:
        case "constant":
            return ConstantLearner(learning_rate(problem.params, component, kind))
        case "linear":
            return _linear(problem, component, seed)
        case "mars":
            return _mars(problem, component, limit, seed)
        case _:
            return _trees(problem, component, limit, seed, threads)


def _linear(problem: Problem, component: str, seed: int) -> Learner:
    params, covariates = problem.params, problem.covariates(component)
    return LinearLearner(
        covariates,
        learning_rate(params, component, "linear"),
        bounded=component != MEAN,
        ridge=linear_ridge(problem, component),
        feature_fraction=feature_fraction(params, component, "linear"),
        seed=seed,
    )


def linear_ridge(problem: Problem, component: str) -> float:
    """The ridge penalty of a linear learner, which is 0 if the user asked for that learner.

    Under `auto` it is the precision of a prior that the slopes together explain about the variance of y.
    """
    return 0 if problem.params.learner(component) == "linear" else len(problem.covariates(component).columns)


def _mars(problem: Problem, component: str, limit: float, seed: int) -> Learner:
    params, is_mean = problem.params, component == MEAN
    is_named = params.learner(component) == "mars"
    default_span: float = _VARIANCE_SPAN
    if is_mean:
        default_span = min(_MEAN_SPAN, problem.n_units(MEAN) / _MEAN_SPANS_IN_DATA)
        default_span *= problem.data.sparsity
    return MarsLearner(
        problem.covariates(component),
        degree=params.mars_degree if is_mean or is_named else 1,
        min_span=params.mars_min_span or default_span,
        rate=learning_rate(params, component, "mars"),
        refit=takes_full_steps(params, component, "mars"),
        searches=_MARS_SEARCHES if is_named else 1,
        unpenalised=problem.unpenalised_columns if is_mean and params.fisher else (),
        extrapolate=is_mean,
        limit=_MARS_STEP_LIMITS * limit,
        feature_fraction=feature_fraction(params, component, "mars"),
        seed=seed,
    )


def _trees(problem: Problem, component: str, limit: float, seed: int, threads: int) -> Learner:
    params, covariates, is_mean = problem.params, problem.covariates(component), component == MEAN
    n_units, n_columns = problem.n_units(component), len(covariates.columns)
    default_leaf_size, min_gain = _LEAF_SIZE, 0.0
    if is_mean:
        default_leaf_size = min(_LEAF_SIZE, max(n_units // _MEAN_LEAVES_IN_DATA, 2))
    elif params.fisher:
        min_gain = 2 * np.log(max(n_columns, 1)) + _CHANCE_GAIN
    settings = TreeSettings(
        rate=learning_rate(params, component, "tree"),
        max_depth=params.max_depth if is_mean else params.variance_max_depth,
        min_leaf_size=params.min_leaf_size or default_leaf_size,
        max_bins=params.max_bins,
        feature_fraction=feature_fraction(params, component, "tree"),
        min_gain=min_gain,
        limit=limit,
        seed=seed,
        threads=threads if n_units * n_columns >= _CELLS_FOR_THREADS else 1,
    )
    if is_mean and params.fisher:
        return ClusteredTreeLearner(covariates, settings)
    return TreeLearner(covariates, settings)


def learning_rate(params: Params, component: str, kind: str) -> float:
    """The rate ν of this kind of learner.

    Under Fisher steps, a rate that the user gave is that of the learner they named, or under `auto`, of its
    trees.
    """
    given = params.rate(component)
    if not params.fisher:
        return given or _GRADIENT_RATE
    if kind == "tree":
        return given or (_MEAN_TREE_RATE if component == MEAN else _VARIANCE_TREE_RATE)
    if given and kind == params.learner(component):
        return given
    return 1.0


def takes_full_steps(params: Params, component: str, kind: str) -> bool:
    """Whether the learner goes all the way to its best fit, so that further rounds only refine it."""
    if not params.fisher or kind == "tree" or learning_rate(params, component, kind) < 1:
        return False
    fractions = (params.cluster_fraction, params.feature_fraction)
    asked_to_subsample = any(fraction is not None and fraction < 1 for fraction in fractions)
    return not (asked_to_subsample and kind == params.learner(component))


def cluster_fraction(params: Params, component: str, kind: str) -> float:
    return params.cluster_fraction or _default_fraction(params, component, kind)


def feature_fraction(params: Params, component: str, kind: str) -> float:
    if takes_full_steps(params, component, kind):
        return 1.0
    return params.feature_fraction or _default_fraction(params, component, kind)


def _default_fraction(params: Params, component: str, kind: str) -> float:
    if not params.fisher:
        return _GRADIENT_FRACTION
    return _MEAN_TREE_FRACTION if component == MEAN and kind == "tree" else 1.0
