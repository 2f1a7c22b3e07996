"""Constant G, R and serial term for a given mean, and the choice of what they should include."""

from itertools import product

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL, cholesky_parameters, log_likelihood

from .estimate import Estimate, Part, values_of
from .maximum import ROUGH, best_shifts, time_scales
from .params import Params
from .problem import Data, Problem, Progress

_COST = 1.5  # in log-likelihood, of each parameter that a slope or the serial term adds


def structures(data: Data, params: Params, progress: Progress) -> list[Problem]:
    """The covariance structures that the user has left open, from the simplest to the richest."""
    schema = data.clusters.schema
    given, time = schema.description.random_slopes, schema.description.time
    is_open = params.fisher and params.learner(RANDOM_EFFECT) != "none" and _time_varies(data)
    slopes = [(), (time,)] if is_open and given is None and time else [given or ()]
    serial = [False, True] if is_open and params.serial == "auto" else [params.serial == "ou"]
    return [Problem.of(data, params, *choice, progress) for choice in product(slopes, serial)]


def _time_varies(data: Data) -> bool:
    clusters, time = data.clusters, data.clusters.schema.time
    return (
        time is not None
        and (clusters.x[time, clusters.starts[1:] - 1] > clusters.x[time, clusters.starts[:-1]]).any()
    )


def choose_structure(options: list[Problem], mean: Part, forecast: bool = True) -> tuple[Problem, Estimate]:
    """Fit each on the earlier rows of the sample, and score it on those and on its forecast of the later ones."""
    fold, clusters = options[0].data.sample.folds[-1], options[0].sample.design.n_clusters
    # With under three earlier rows a cluster, they alone could not tell the structures apart.
    early = fold.train if forecast and fold.forecast and fold.train.sum() >= 3 * clusters else None
    scored = []
    for option in options:
        estimate = fit_covariance(option.sample, mean, early)
        size = sum(len(part.functions) for part in estimate.values())
        scored.append(
            (log_likelihood(option.sample.design, values_of(estimate)).sum() - _COST * size, estimate)
        )
    best = int(np.argmax([worth for worth, _ in scored]))
    return options[best], refit_covariance(options[best].sample, scored[best][1])


def fit_covariance(problem: Problem, mean: Part, mask: np.ndarray | None = None) -> Estimate:
    """From a fresh start. The likelihood often has two peaks in the serial range, so both are tried."""
    ranges = dict.fromkeys(time_scales(problem.design)) if problem.serial else [1.0]
    fits = [refit_covariance(problem, first_guess(problem, mean, each), mask) for each in ranges]
    if len(fits) == 1:
        return fits[0]
    short, long = (log_likelihood(problem.design, values_of(fit), mask).sum() for fit in fits)
    return fits[int(long > short + 0.01)]


def refit_covariance(
    problem: Problem, estimate: Estimate, mask: np.ndarray | None = None, tolerance: float = ROUGH
) -> Estimate:
    return shifted(estimate, best_shifts(problem, values_of(estimate), mask, tolerance))


def shifted(estimate: Estimate, shifts: dict[str, np.ndarray]) -> Estimate:
    return {**estimate, **{component: estimate[component].shifted(by) for component, by in shifts.items()}}


def first_guess(problem: Problem, mean: Part, serial_range: float = 1.0) -> Estimate:
    """Moment estimates of the variances within and between clusters, shared among the terms."""
    design, q = problem.design, len(problem.design.z)
    residual = design.y - mean.values[0]
    means = design.cluster_sums(residual) / design.sizes
    within = np.sum((residual - means[design.cluster]) ** 2) / max(len(residual) - design.n_clusters, 1)
    within, between = max(within, 1e-6), max(np.mean(means**2), 1e-6)
    L = np.diag(np.sqrt([between, *[within / q] * (q - 1)])) * problem.has_effects
    estimate = {
        MEAN: mean,
        RANDOM_EFFECT: Part.constant(cholesky_parameters(L, design.log_diagonal), design.n_clusters),
        RESIDUAL: Part.constant([np.log(within / (1 + problem.serial)) / 2], len(residual)),
    }
    if problem.serial:
        estimate[SERIAL] = Part.constant([np.log(within) / 2, np.log(serial_range)], design.n_clusters)
    return estimate
