"""Whether clusters that change arm respond to it differently, which calls for a random slope on it."""

import numpy as np

from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import fit_covariance
from gbmixed_core.mixed.problem import Problem
from gbmixed_core.tables.checks import MAX_RANDOM_EFFECTS

from .pilot import Pilot

_MIN_CLUSTERS = 5
# In log-likelihood, on top of the AIC's 1 for each parameter. It takes more to doubt the user's own slopes.
_MIN_GAIN, _MIN_GAIN_OVER_NAMED_SLOPES = 1.0, 4.0


def responses_differ(pilot: Pilot) -> bool:
    """Whether a likelihood ratio, about the pilot's mean, calls for a random slope on the treatment.

    It is false if the model has that slope already, or cannot have it.
    """
    problem = pilot.problem.subsample
    if not _may_add_slope(problem):
        return False
    with_slope = pilot.problem.with_treatment_slope().subsample
    if with_slope.scaling.n_effects > MAX_RANDOM_EFFECTS:
        return False
    estimate = fit_covariance(with_slope, pilot.constant[MEAN])
    gain = with_slope.likelihood.total(estimate.values) - problem.likelihood.total(pilot.constant.values)
    n_added = with_slope.structure.random_effect.n_parameters - problem.structure.random_effect.n_parameters
    are_named = problem.schema.description.random_slopes is not None
    return gain - n_added > (_MIN_GAIN_OVER_NAMED_SLOPES if are_named else _MIN_GAIN)


def _may_add_slope(problem: Problem) -> bool:
    """Whether the slope is absent and could be estimated, which takes clusters that repeat an arm.

    A cluster's own response is told from an arm's noise only by a second row under that arm.
    """
    description, assignment = problem.schema.description, problem.data.assignment
    n_rows = assignment.cluster_units.sums(assignment.indicators)
    switches = np.count_nonzero(n_rows, axis=0) > 1
    n_repeating = np.sum((n_rows > 1) & switches, axis=1)  # for each arm
    return (
        description.treatment not in (description.random_slopes or ())
        and problem.params.covariance_options.random_effects
        and int(np.sum(n_repeating >= _MIN_CLUSTERS)) > 1
    )
