"""The uncertainty of an effect that is a coefficient of a linear mixed model."""

import numpy as np

from gbmixed_core.learners import LinearLearner
from gbmixed_core.learners.gram import gram_matrix, stable_inverse
from gbmixed_core.learners.terms import Term, Terms
from gbmixed_core.likelihood import MEAN
from gbmixed_core.maximum_likelihood import ridge_penalty
from gbmixed_core.model import EffectPosterior
from gbmixed_core.problem import Estimate, Problem

from .result import covariance_root
from .robustness import Weighting, sandwich_ratio, weighted_objective

_VAGUE_PRECISION = 1e-6  # leaves a huge, finite variance to an arm that the other columns determine


def linear_effect(problem: Problem, estimate: Estimate) -> EffectPosterior:
    """The covariance of generalised least squares, widened if the cluster-robust one is larger."""
    basis = LinearLearner(problem.covariates(MEAN)).basis
    of_arms = np.flatnonzero(basis.columns == problem.schema.treatment)
    objective = weighted_objective(problem, Weighting(estimate, np.ones(problem.design.n_clusters)))
    precisions = np.where(basis.columns >= 0, ridge_penalty(problem, None), 0.0)
    precisions[of_arms] = _VAGUE_PRECISION
    inverse = stable_inverse(gram_matrix(basis.values, objective) + np.diag(precisions))
    dispersion = sandwich_ratio(problem.design, objective, basis.values, of_arms)

    indicators = [basis.terms[k].factors[0] for k in of_arms]
    scales = np.array([factor.scale for factor in indicators])
    return EffectPosterior(
        terms=Terms.listed([Term(())] * len(indicators)),
        arms=np.array([int(factor.low) for factor in indicators], np.int64),
        covariance_root=scales[:, None] * covariance_root(dispersion * inverse[np.ix_(of_arms, of_arms)]),
        draws=np.zeros((0, len(indicators))),
        n_clusters=problem.data.assignment.n_clusters,
    )
