"""A linear mean by generalised least squares."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.learners import LinearLearner
from gbmixed_core.likelihood import MEAN

from .estimate import Estimate, Part, values_of
from .problem import Problem
from .surface import MeanSurface


def least_squares_mean(
    problem: Problem,
    estimate: Estimate,
    columns: Sequence[int] | None,
    mask: np.ndarray | None = None,
    on_top: bool = False,
) -> Part:
    """Linear in `columns` (None for all features), under the estimate's covariance; `on_top` of its mean."""
    start = estimate[MEAN] if on_top else Part.constant([0], problem.units(MEAN))
    values = values_of({**estimate, MEAN: start})
    surface = MeanSurface(problem.design, values, mask)
    surface.move_to(values)
    learner = LinearLearner(problem.data.covariates(MEAN), columns=columns, ridge=ridge(problem, columns))
    fitted = learner.propose(surface.objective())
    assert fitted is not None
    return Part.blend([(1, start), (1, Part((learner.function(1),), fitted[None]))])


def ridge(problem: Problem, columns: Sequence[int] | None) -> float:
    """With too many coefficients the likelihood has no maximum worth the name: they get a prior."""
    size = len(LinearLearner(problem.data.covariates(MEAN), columns=columns).basis.terms)
    return float(size) if 2 * size > problem.units(MEAN) else 0.0
