"""Whether clusters that change arm respond to it differently, which calls for a random slope on it."""

from gbmixed_core.data.checks import MAX_RANDOM_EFFECTS
from gbmixed_core.likelihood import MEAN
from gbmixed_core.maximum_likelihood import fit_covariance
from gbmixed_core.problem import Problem

from .pilot import Pilot

# One row under an arm cannot tell a cluster's own response from that arm's noise.
_MIN_ROWS_PER_ARM = 2
_MIN_CLUSTERS = 5
_MIN_GAIN = 1.0  # in log-likelihood, on top of the AIC's 1 for each parameter


def responses_differ(pilot: Pilot) -> bool:
    """By a likelihood ratio about the pilot's mean. It is false if the user has named the slopes."""
    problem = pilot.problem.subsample
    if not _may_add_slope(problem):
        return False
    with_slope = pilot.problem.with_treatment_slope().subsample
    if with_slope.scaling.n_effects > MAX_RANDOM_EFFECTS:
        return False
    estimate = fit_covariance(with_slope, pilot.constant[MEAN])
    gain = with_slope.likelihood.total(estimate.values) - problem.likelihood.total(pilot.constant.values)
    n_added = with_slope.structure.random_effect.n_parameters - problem.structure.random_effect.n_parameters
    return gain > _MIN_GAIN + n_added


def _may_add_slope(problem: Problem) -> bool:
    return (
        problem.schema.description.random_slopes is None
        and problem.params.covariance_options.random_effects
        and problem.data.assignment.n_switching(_MIN_ROWS_PER_ARM) >= _MIN_CLUSTERS
    )
