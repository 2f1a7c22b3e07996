"""Whether a count varies less than Poisson's, and by how much. This is settled before the fit."""

from dataclasses import replace

import numpy as np

from gbmixed_core.mixed.families import Count, Family
from gbmixed_core.mixed.inference import score_leave_one_out
from gbmixed_core.mixed.maximum_likelihood import rough_linear_model
from gbmixed_core.mixed.problem import FitData, Params, Progress, candidate_problems
from gbmixed_core.tables import Clusters

_EVENTS_PER_COUNT = (2, 4, 8, 16, 64, 256, 1024)
_ROWS_DRAWN = 2_000
_LEAST_GAIN = 2.0  # in log-likelihood, of each row given the others
# Squared steps between a cluster's rows, in Poisson's variances and at most this many, average about 0.92.
_LARGEST_STEP, _STEADY = 4.0, 0.9


def with_dispersion(family: Family, clusters: Clusters, params: Params) -> Family:
    """The family under which a linear mixed model best predicts each row from its cluster's others."""
    if (
        not isinstance(family, Count)
        or params.variant == "lmm"
        or not (params.fisher and _is_steady(clusters))
    ):
        return family
    data = FitData.of(clusters, family, params).drawn(_ROWS_DRAWN)
    least_loss = _log_loss(data, params)
    for m in _EVENTS_PER_COUNT:
        if not (loss := _log_loss(replace(data, family=Count(m)), params)) < least_loss - _LEAST_GAIN:
            break
        family, least_loss = Count(m), loss
    return family


def _is_steady(clusters: Clusters) -> bool:
    """Given their sum, two Poisson counts in a row are binomial. Whether these differ by less than that."""
    later = np.flatnonzero((np.diff(clusters.codes) == 0) & (clusters.y[1:] + clusters.y[:-1] > 0)) + 1
    if not len(later):
        return False
    y, total = clusters.y[later], clusters.y[later] + clusters.y[later - 1]
    exposures = np.exp(clusters.schema.log_exposures(clusters.x)) * np.ones(len(clusters.y))
    odds = exposures[later] / exposures[later - 1] * (y.sum() + 1) / ((total - y).sum() + 1)
    squared_steps = (y * (1 + odds) - total * odds) ** 2 / (total * odds)
    return bool(np.minimum(squared_steps, _LARGEST_STEP).mean() < _STEADY)


def _log_loss(data: FitData, params: Params) -> float:
    problems = candidate_problems(data, params, Progress())
    problem = [each for each in problems if each.scaling.n_effects == problems[0].scaling.n_effects][-1]
    model = problem.model(rough_linear_model(problem, None).functions)
    return float(
        score_leave_one_out(model, data.clusters, np.ones(len(data.clusters.y), bool)).log_loss.sum()
    )
