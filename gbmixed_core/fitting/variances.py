"""G and R as functions of the covariates, learned from out-of-fold residuals."""

import numpy as np

from gbmixed_core.likelihood import (
    RANDOM_EFFECT,
    RESIDUAL,
    cholesky_factors,
    cholesky_parameters,
    log_likelihood,
)

from .candidates import Candidate, fit_candidate, held_rows, out_of_fold
from .estimate import Estimate, Part, carried_to, values_of
from .maximum import ROUGH, Direction, constant_directions, maximise, moved
from .problem import Problem

_MOST_WEIGHT = 1.5  # above 1, since a learner that stopped early has shrunk what it found
_LEAST_GAIN, _LEAST_Z = 2.0, 1.5  # of the held-out log-likelihood, for `auto` to let a variance vary


def fit_variance(
    problem: Problem, estimate: Estimate, component: str, smooth: bool
) -> tuple[list[Part], list[Candidate]]:
    """The component for each fold of clusters, and the candidates in it; none if it is best left constant.

    `estimate` holds this component as a constant, and out-of-fold values for the others. `auto` tries MARS
    only if a `smooth` departure has been seen.
    """
    kind, folds = problem.params.learner(component), problem.data.cluster_folds
    start = away_from_zero(problem, estimate)
    candidates = []
    for each in ["mars"] * smooth + ["tree"] if kind == "auto" else [kind]:
        on = problem if each == "tree" else problem.sample
        starts = [carried_to(on, start)] * len(folds)
        candidate = fit_candidate(on, component, each, starts, on.data.cluster_folds)
        if not all(part.is_constant for part in candidate.parts):
            candidates.append(candidate.on(problem, component))
    if not candidates:
        return [], []

    departures = [[part.shifted(-part.values.mean(axis=1)) for part in each.parts] for each in candidates]
    design, values, mask = problem.design, values_of(start), held_rows(problem)
    levels = constant_directions(problem, values, [component])
    blends = [
        Direction(component, out_of_fold(problem, component, parts), 0, _MOST_WEIGHT) for parts in departures
    ]
    found = maximise(design, values, [*levels, *blends], mask, ROUGH)
    if kind == "auto":
        flat = moved(values, levels, maximise(design, values, levels, mask, ROUGH))
        varying = moved(values, [*levels, *blends], found)
        gains = log_likelihood(design, varying, mask) - log_likelihood(design, flat, mask)
        if not _is_real(gains[gains != 0]):
            return [], []
    level, weights = start[component].shifted(found[: len(levels)]), found[len(levels) :].tolist()
    parts = [
        Part.blend(
            [(1, level), *((weight, each[k]) for weight, each in zip(weights, departures, strict=True))]
        )
        for k in range(len(folds))
    ]
    return parts, [candidate for weight, candidate in zip(weights, candidates, strict=True) if weight]


def _is_real(gains: np.ndarray) -> bool:
    """Whether the clusters' gains add up to more than chance, or than one outlier, would give."""
    if len(gains) < 10:
        return bool(gains.sum() > 5 * _LEAST_GAIN)
    return bool(gains.sum() > max(_LEAST_GAIN, _LEAST_Z * gains.std() * np.sqrt(len(gains))))


def away_from_zero(problem: Problem, estimate: Estimate) -> Estimate:
    """Lift the diagonal of a constant L off 0, where its gradient and its curvature both vanish."""
    part, log_diagonal = estimate[RANDOM_EFFECT], problem.design.log_diagonal
    if not (problem.has_effects and part.is_constant):
        return estimate
    L = cholesky_factors(part.values[:, :1], log_diagonal)[0]
    np.fill_diagonal(L, np.maximum(np.diag(L), 0.1 * np.exp(estimate[RESIDUAL].values.mean())))
    return {
        **estimate,
        RANDOM_EFFECT: Part.constant(cholesky_parameters(L, log_diagonal), part.values.shape[1]),
    }
