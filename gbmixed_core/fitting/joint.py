"""f, G and R boosted in one loop: the paper's Algorithm 1, and any fit of a fixed number of rounds."""

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL, cholesky_parameters

from .boosting import Climb, Stopping, boost
from .estimate import Choice, Estimate, Outcome, Part, carried_to, functions_of
from .linear_model import rough_fit
from .maximum import time_scales, variance_components
from .problem import Problem
from .structure import choose_structure
from .trace import in_stage
from .tracks import cluster_fraction, component_tracks
from .variances import away_from_zero


def fit_jointly(options: list[Problem]) -> Outcome:
    params, problem = options[0].params, options[0]
    fold = None if params.patience is None else problem.data.folds[0]
    if params.fisher:
        problem, start = _constant_variance_optimum(options)
    else:
        start = papers_start(problem, np.ones(problem.units(MEAN), bool) if fold is None else fold.train)
    kinds = {component: _kind(problem, component) for component in [MEAN, *variance_components(problem)]}
    tracks, seed = [], problem.data.seed
    for component, kind in kinds.items():
        of_features = seed + 1 + (component == RANDOM_EFFECT)  # f and R share each round's draw
        tracks += component_tracks(problem, start, component, kind, of_features, problem.threads)
    climb = Climb(problem, start, tracks, fold, cluster_fraction(problem, kinds[MEAN], MEAN), seed)

    def report(done: int) -> None:
        problem.progress(0.9 * done / params.max_rounds, "boosting")

    with np.errstate(all="ignore"):  # a rate that is too high ends in the error below, or in an early stop
        summit = boost([climb], Stopping(params.max_rounds, params.patience), report)
    first, last = summit.trace[0], summit.trace[-1]
    if not last.mse < 100 * first.mse or not last.log_likelihood > first.log_likelihood - 10:
        raise InputError(
            "The fit diverged. Lower the learning rates, or use algorithm='fisher', which is free of the "
            "target's units.",
            "learning_rate",
        )
    choices = {c: Choice([kinds.get(c, "none")], summit.rounds) for c in (MEAN, RANDOM_EFFECT, RESIDUAL)}
    (estimate,) = summit.estimates
    by_fold = [] if fold is None else [functions_of(estimate)]
    return Outcome(problem, estimate, choices, in_stage(summit.trace, "boosting"), by_fold)


def _kind(problem: Problem, component: str) -> str:
    """One loop has no way to choose a learner, so `auto` means trees."""
    kind = problem.params.learner(component)
    return "tree" if kind == "auto" else kind


def _constant_variance_optimum(options: list[Problem]) -> tuple[Problem, Estimate]:
    problem = options[-1]
    if len(options) > 1:
        problem, _ = choose_structure(options, rough_fit(problem.sample, None)[MEAN], None, forecast=False)
    start = carried_to(problem, rough_fit(problem.sample, problem.core_columns))
    return problem, away_from_zero(problem, start)


def papers_start(problem: Problem, rows: np.ndarray) -> Estimate:
    """f = ȳ, G = I times the variance of the clusters' means about ȳ, and R = the SD of y."""
    design, y = problem.design, problem.design.y[rows]
    means = (design.cluster_sums(design.y) / design.sizes)[rows[design.starts[:-1]]]
    between = np.sum((means - y.mean()) ** 2) / max(len(means) - 1, 1)
    L = np.sqrt(between) * np.eye(len(design.z)) * problem.has_effects
    log_sd = np.log(y.std(ddof=1)) if len(y) > 1 and np.ptp(y) else 0.0
    start = {
        MEAN: Part.constant([y.mean()], len(design.y)),
        RANDOM_EFFECT: Part.constant(cholesky_parameters(L, design.log_diagonal), design.n_clusters),
        RESIDUAL: Part.constant([log_sd], len(design.y)),
    }
    if problem.serial:  # which the paper does not have
        start[SERIAL] = Part.constant([log_sd - 1, np.log(time_scales(design)[1])], design.n_clusters)
    return start
